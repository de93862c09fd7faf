// Fetches a page of traces and draws it.

import { $, FONT, SOFT, ask, captionOf, clamp, colourOf, element, figures, newest, prepare, roundUp, state } from "./common.js";
import { drawEvents } from "./events.js";
import { disparity, fitScales, groupOf, scaleOf } from "./scales.js";

const TOP = 44, BOTTOM = 42, SCALE_ROOM = 72, LEAST_NAME_HEIGHT = 11, TOO_UNLIKE_TO_OVERLAY = 5;
// What is on the screen, which lags the state while a page loads.
let page = null;

function geometry(count) {
  const paper = $("paper"), context = paper.getContext("2d");
  context.font = `13px ${FONT}`;
  const left = clamp(Math.max(...state.lanes.map((lane) => context.measureText(lane.name).width)) + 20, 48, 150);
  const all = state.recordings.map((_, index) => index);
  const groups = state.layout === "overlay" ? [all] : all.map((index) => [index]);
  const room = (paper.clientWidth - left) / groups.length, height = paper.clientHeight - TOP - BOTTOM;
  const width = Math.max(20, room - SCALE_ROOM);
  const panels = groups.map((recordings, index) => ({ recordings, left: left + index * room, width, top: TOP, height }));
  return { left, panels, pitch: height / count };
}

export const loadTraces = newest($("traces"), async (signal) => {
  const { start, seconds, first, count, recordings } = state;
  const lanes = state.lanes.slice(first, first + count);
  const present = recordings.map((_, index) => lanes.filter((lane) => lane.rows[index] !== null));
  const rows = JSON.stringify(present.map((some, index) => some.map((lane) => lane.rows[index])));
  const columns = clamp(Math.round(geometry(count).panels[0].width * devicePixelRatio), 1, 4096);
  const answer = await ask("traces", { ...state.switches, start, seconds, rows, columns }, signal).catch((error) => {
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
    context.save();
    context.beginPath();
    context.rect(panel.left, TOP, panel.width, panel.height);
    context.clip();
    for (const trace of traces) drawTrace(context, trace, x, pitch);
    context.restore();
  }
  drawNames(left, pitch);
}

function drawTrace(context, trace, x, pitch) {
  const { edges, low, high } = trace, { rate } = state.recordings[trace.recording];
  const middle = TOP + (trace.place + 0.5) * pitch, factor = (-$("polarity").value * pitch) / scaleOf(trace);
  const path = new Path2D();
  let last = NaN;
  for (let column = 0; column < low.length; column++) {
    let near = low[column], far = high[column];
    if (Math.abs(far - last) < Math.abs(near - last)) [near, far] = [far, near];
    if (!Number.isNaN(near)) {
      const across = x((edges[column] + edges[column + 1] - 1) / 2 / rate);
      // Half a pixel, so that a lone sample between gaps shows.
      if (Number.isNaN(last)) path.moveTo(across - 0.5, middle + near * factor);
      path.lineTo(across, middle + near * factor);
      if (far !== near) path.lineTo(across, middle + far * factor);
    }
    last = far;
  }
  context.strokeStyle = trace.lane.bad ? "#a9b1bb" : colourOf(trace.recording);
  // Lines of one device pixel are drawn many times faster than wider ones, so a dense screen gets two of them.
  context.lineWidth = 0.999 / devicePixelRatio;
  context.stroke(path);
  if (devicePixelRatio >= 1.5) {
    context.save();
    context.translate(0.4 / devicePixelRatio, 0.7 / devicePixelRatio);
    context.stroke(path);
    context.restore();
  }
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
    const button = element("button", { title: `${lane.name} (${lane.type}${lane.bad ? ", bad" : ""})` }, lane.name);
    button.dataset.lane = page.first + place;
    button.classList.toggle("bad", lane.bad);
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
  const trace = page.traces.findLast((each) => each.place === place && panel.recordings.includes(each.recording));
  let text = `${lane.name}, ${time.toFixed(3)} s`;
  if (trace) {
    const sample = Math.round(time * state.recordings[trace.recording].rate);
    const column = trace.edges.findIndex((edge) => edge > sample) - 1;
    const ends = new Set([trace.low, trace.high].map((side) => figures(side[column] + trace.level)));
    if ($("axis").value === "samples") text = `${lane.name}, sample ${sample}`;
    if (!ends.has("NaN")) text += `: ${[...ends].join(" to ")} ${lane.unit}`;
  }
  return { time, lane, text, secondsPerPixel: page.seconds / panel.width };
}
