// Fetches a page of traces and draws it.

import { $, FONT, SOFT, ask, captionOf, clamp, colourOf, element, figures, newest, prepare, roundUp, state } from "./common.js";
import { drawEvents } from "./events.js";
import { stampTrace, strokeTrace } from "./ink.js";
import { isBad } from "./review.js";
import { disparity, fitScales, groupOf, isBrain, scaleOf } from "./scales.js";

const TOP = 44, BOTTOM = 42, SCALE_ROOM = 72, LEAST_NAME_HEIGHT = 11, TOO_UNLIKE_TO_OVERLAY = 5;
const MOST_STROKED = 64;
// What is on the screen, which lags the state while a page loads.
let page = null, ahead = null;

function geometry(count) {
  const paper = $("paper"), ruler = paper.getContext("2d", { willReadFrequently: true });
  const longest = state.lanes.reduce((most, { name }) => (name.length > most.length ? name : most), "");
  ruler.font = `13px ${FONT}`;
  const left = Math.round(clamp(ruler.measureText(longest).width + 24, 52, 150));
  const all = state.recordings.map((_, index) => index);
  const groups = state.layout === "overlay" ? [all] : all.map((index) => [index]);
  const room = (paper.clientWidth - left) / groups.length, height = paper.clientHeight - TOP - BOTTOM;
  const width = Math.max(20, room - SCALE_ROOM);
  const panels = groups.map((recordings, index) => ({ recordings, left: left + index * room, width, top: TOP, height }));
  return { left, panels, pitch: height / count };
}

// While the user turns page after page, the next one is fetched ahead.
async function fetchPage(question, signal) {
  const ready = ahead?.key === JSON.stringify(question) && ahead;
  if (ready) signal.addEventListener("abort", () => ready.abort());
  else ahead?.abort();
  ahead = null;
  const answer = await (ready ? ready.answer : ask("traces", question, signal));
  const next = { ...question, start: question.start + question.seconds };
  if (page && question.start === page.start + page.seconds && next.start + next.seconds <= state.length) {
    ahead = Object.assign(new AbortController(), { key: JSON.stringify(next) });
    ahead.answer = ask("traces", next, ahead.signal);
    ahead.answer.catch(() => {}); // A fault is shown if that page is ever wanted.
  }
  return answer;
}

export const loadTraces = newest($("traces"), async (signal) => {
  const { start, seconds, first, count, recordings } = state;
  const lanes = state.lanes.slice(first, first + count);
  const present = recordings.map((_, index) => lanes.filter((lane) => lane.rows[index] !== null));
  const rows = JSON.stringify(present.map((some, index) => some.map((lane) => lane.rows[index])));
  const columns = clamp(Math.round(geometry(count).panels[0].width * devicePixelRatio), 1, 4096);
  const answer = await fetchPage({ ...state.switches, start, seconds, rows, columns }, signal).catch((error) => {
    // The old page must not pass for the one that could not be read.
    if (!signal.aborted) (page = null), prepare($("paper"));
    throw error;
  });
  if (recordings !== state.recordings) return;
  let at = 0;
  const traces = answer.pages.flatMap(({ edges, traces }, recording) =>
    traces.map((trace, index) => {
      const lane = present[recording][index], take = () => answer.floats.subarray(at, (at += edges.length - 1));
      return { ...trace, recording, lane, place: lanes.indexOf(lane), edges, low: take(), high: take() };
    }),
  );
  fitScales(traces);
  if (!$("layout").value) {
    state.layout = $("layout").value = disparity(lanes[0]) > TOO_UNLIKE_TO_OVERLAY ? "apart" : "overlay";
  }
  page = { start, seconds, first, lanes, traces };
  drawTraces();
});

export function drawTraces() {
  if (!page) return;
  const { left, panels, pitch } = geometry(page.lanes.length), context = prepare($("paper"));
  context.fillStyle = "#fff";
  context.fillRect(0, 0, $("paper").clientWidth, $("paper").clientHeight);
  for (const panel of panels) {
    const x = (time) => panel.left + ((time - page.start) / page.seconds) * panel.width;
    const traces = page.traces.filter((trace) => panel.recordings.includes(trace.recording));
    drawHeading(context, panel);
    drawAxis(context, panel, x);
    drawScales(context, panel, traces, pitch);
    drawEvents(context, panel, x, page, pitch);
    drawLines(context, panel, traces, x, pitch);
  }
  drawNames(left, pitch);
  const brain = page.traces.findLast(({ lane }) => isBrain(lane));
  if (document.activeElement !== $("scale")) $("scale").value = brain ? figures(scaleOf(brain)) : "";
}

function drawLines(context, panel, traces, x, pitch) {
  const [left, top, width, height] = [panel.left, TOP, panel.width, panel.height].map((side) => Math.round(side * devicePixelRatio));
  const dense = page.lanes.length > MOST_STROKED && traces.every(({ low }) => low.length > width / 2);
  const image = dense && height > 0 && context.getImageData(left, top, width, height), places = new Map();
  context.save();
  context.beginPath();
  context.rect(panel.left, TOP, panel.width, panel.height);
  context.clip();
  for (const trace of traces) {
    const { edges, lane, recording } = trace, { rate } = state.recordings[recording];
    if (!places.has(edges)) places.set(edges, edges.slice(1).map((end, column) => x((edges[column] + end - 1) / 2 / rate)));
    const pen = {
      across: places.get(edges),
      middle: TOP + (trace.place + 0.5) * pitch,
      factor: (-$("polarity").value * pitch) / scaleOf(trace),
      colour: isBad(lane) ? "#a9b1bb" : colourOf(recording),
    };
    if (image) stampTrace(image, left, top, trace, pen);
    else strokeTrace(context, trace, pen);
  }
  context.restore();
  if (image) context.putImageData(image, left, top);
}

function drawHeading(context, panel) {
  let at = panel.left;
  const room = (panel.width + SCALE_ROOM) / panel.recordings.length - 24;
  context.textAlign = "left";
  context.font = `600 13px ${FONT}`;
  for (const index of panel.recordings) {
    const text = captionOf(state.recordings[index]);
    context.fillStyle = colourOf(index);
    context.fillText(text, at, 15, room);
    at += Math.min(room, context.measureText(text).width) + 24;
  }
  context.font = `11px ${FONT}`;
}

function drawAxis(context, panel, x) {
  const { rate, name } = state.recordings[panel.recordings[0]], inSamples = $("axis").value === "samples";
  const unit = inSamples ? rate : 1, bottom = TOP + panel.height;
  const step = Math.max(inSamples ? 1 : 0, roundUp((page.seconds * unit * 64) / panel.width));
  const last = ((page.start + page.seconds) * unit) / step + 1e-6;
  context.textAlign = "center";
  for (let tick = Math.ceil((page.start * unit) / step - 1e-6); tick <= last; tick++) {
    const across = Math.round(x((tick * step) / unit));
    context.fillStyle = "#e6eaee";
    context.fillRect(across, TOP, 1, panel.height);
    context.fillStyle = SOFT;
    context.fillRect(across, bottom, 1, 4);
    context.fillText(figures(tick * step, 12), across, bottom + 13);
  }
  context.fillStyle = SOFT;
  context.fillRect(panel.left, bottom, panel.width, 1);
  const title = !inSamples ? "Time (s)" : panel.recordings.length > 1 ? `Sample of ${name}` : "Sample";
  context.fillText(title, panel.left + panel.width / 2, bottom + 29);
}

// A bar beside the first lane of each run that shares a scale.
function drawScales(context, panel, traces, pitch) {
  const right = panel.left + panel.width + 6;
  let group = null, free = 0;
  context.textAlign = "left";
  context.fillStyle = SOFT;
  for (const trace of traces.toSorted((a, b) => a.place - b.place)) {
    const middle = TOP + (trace.place + 0.5) * pitch;
    if (groupOf(trace.lane) === group || middle < free) continue;
    [group, free] = [groupOf(trace.lane), middle + LEAST_NAME_HEIGHT];
    const share = pitch > 120 ? 0.1 : 1;
    context.fillRect(right, middle - (pitch * share) / 2, 1.5, pitch * share);
    for (const end of [-0.5, 0.5]) context.fillRect(right - 2, middle + end * pitch * share - 0.5, 5.5, 1);
    context.fillText(`${figures(scaleOf(trace) * share)} ${trace.lane.unit}`, right + 7, middle, SCALE_ROOM - 18);
  }
}

function drawNames(left, pitch) {
  const every = Math.ceil(LEAST_NAME_HEIGHT / pitch), height = Math.min(26, pitch * every);
  const buttons = page.lanes.flatMap((lane, place) => {
    if (place % every) return [];
    const button = element("button", { title: `${lane.name} (${lane.type}${isBad(lane) ? ", bad" : ""})` }, lane.name);
    button.dataset.lane = page.first + place;
    button.classList.toggle("bad", isBad(lane));
    button.classList.toggle("open", state.panel === "channel" && lane === state.lane);
    const top = TOP + (place + 0.5) * pitch - height / 2;
    button.style = `top: ${top}px; width: ${left}px; height: ${height}px; font-size: ${clamp(height - 2, 10, 12)}px`;
    return [button];
  });
  $("names").replaceChildren(...buttons);
}

// What lies under the pointer, or null outside the panels.
export function pointedAt({ offsetX, offsetY }) {
  if (!page) return null;
  const { panels, pitch } = geometry(page.lanes.length), place = Math.floor((offsetY - TOP) / pitch);
  const panel = panels.find(({ left, width }) => offsetX >= left && offsetX <= left + width);
  if (!panel || !page.lanes[place]) return null;
  const time = page.start + ((offsetX - panel.left) / panel.width) * page.seconds, lane = page.lanes[place];
  const sampleIn = (recording) => Math.round(time * state.recordings[recording].rate);
  const own = page.traces.filter((trace) => trace.place === place && panel.recordings.includes(trace.recording));
  const values = own.map(({ edges, low, high, level, recording }) => {
    const column = edges.findIndex((edge) => edge > sampleIn(recording)) - 1;
    const ends = new Set([low, high].map((side) => figures(side[column] + level)));
    return ends.has("NaN") ? "no value" : `${[...ends].join(" to ")} ${lane.unit}`;
  });
  const when = $("axis").value === "samples" ? `sample ${sampleIn(panel.recordings[0])}` : `${time.toFixed(3)} s`;
  const text = `${lane.name}, ${when}: ${values.join(" / ") || "no value"}`;
  return { time, lane, text, secondsPerPixel: page.seconds / panel.width };
}
