// Events: on the traces, along the whole recording, and as a list.

import { $, SOFT, element, figures, prepare, state } from "./common.js";
import { withDecisions } from "./review.js";

const COLOURS = ["#0f8a6c", "#8a4fb5", "#a8780a", "#c2408a", "#3a8fc4", "#6b7f1e"];
const BAD = "#cc3a2e", STRUCK = "#8793a1", MOST_LISTED = 60;

export function indexEvents() {
  const labels = new Map();
  for (const [index, recording] of state.recordings.entries()) {
    const { events, rate } = recording;
    const own = events.map(([sample, length, label, lanes]) => ({ from: sample / rate, to: (sample + length) / rate, label, lanes }));
    recording.shown = state.review && index === state.reviewed ? withDecisions(own) : own;
    for (const { from, label, struck } of recording.shown) {
      if (!labels.has(label)) {
        const colour = /^bad/i.test(label) ? BAD : COLOURS[labels.size % COLOURS.length];
        const shown = state.labels.get(label)?.shown ?? true;
        labels.set(label, { colour, shown, times: [], counts: state.recordings.map(() => 0) });
      }
      if (struck) continue;
      labels.get(label).times.push(from);
      labels.get(label).counts[index]++;
    }
  }
  state.labels = labels;
}

// The time of the nearest event after (1) or before (-1) `time`, or undefined.
export function nextEvent(time, direction, labels = [...state.labels.values()].filter((label) => label.shown)) {
  let best;
  for (const at of labels.flatMap((label) => label.times)) {
    if ((at - time) * direction > 1e-6 && !((at - best) * direction >= 0)) best = at;
  }
  return best;
}

export function listEvents(redraw, jump) {
  const rows = [...state.labels].map(([name, label]) => {
    const box = element("input", { type: "checkbox", checked: label.shown, style: `accent-color: ${label.colour}` });
    box.onchange = () => ((label.shown = box.checked), redraw());
    const step = (direction, sign, word) =>
      element("button", { ariaLabel: `${word} ${name}`, onclick: () => jump(direction, [label]) }, sign);
    const parts = [element("label", {}, box, name), label.counts.join(" / "), step(-1, "‹", "Previous"), step(1, "›", "Next")];
    return element("div", { className: "event" }, ...parts);
  });
  $("event-list").replaceChildren(rows.length ? "" : "There are none.");
  for (const row of rows) $("event-list").append(row);
}

// The single events from the page's start on, of the labels that are ticked.
export function listComing(show) {
  const ahead = ({ to, label, struck }) => to >= state.start && !struck && state.labels.get(label).shown;
  const events = state.recordings.flatMap(({ shown }) => shown.filter(ahead).slice(0, MOST_LISTED)).sort((a, b) => a.from - b.from);
  const rows = new Map(events.map((event) => {
    const length = event.to > event.from ? `, ${figures(event.to - event.from, 3)} s long` : "";
    const names = event.lanes.slice(0, 3).map((lane) => state.lanes[lane]?.name).join(" ");
    return [`${event.from.toFixed(3)} s: ${event.label}${length}${names && `, on ${names}`}`, event];
  }));
  const row = ([text, event]) => element("div", { className: "row" }, element("button", { className: "link", onclick: () => show(event) }, text));
  $("coming").replaceChildren(...[...rows].slice(0, MOST_LISTED).map(row), rows.size ? "" : "There are none.");
}

export function drawEvents(context, panel, x, page, pitch) {
  const right = panel.left + panel.width, marks = [], drawn = new Set();
  for (const index of panel.recordings) {
    const { shown: events, pauses: gaps, rate } = state.recordings[index];
    for (const event of events) {
      const { label, lanes, struck } = event, from = x(event.from), to = x(event.to), { shown, colour } = state.labels.get(label);
      if (from > right) break;
      if (shown && to >= panel.left) marks.push({ from, to, lanes, text: struck ? `not ${label}` : label, colour: struck ? STRUCK : colour });
    }
    for (const from of gaps.map((sample) => x(sample / rate))) {
      if (from >= panel.left && from <= right) marks.push({ from, to: from, text: "gap", lanes: [], colour: "#000" });
    }
  }
  let free = -Infinity;
  context.textAlign = "left";
  for (const { from, to, text, lanes, colour } of marks.sort((a, b) => a.from - b.from)) {
    const left = Math.round(Math.max(from, panel.left)), width = Math.round(Math.min(to, right)) - left;
    // Both recordings may hold the same event, and a long page many in one pixel.
    const key = `${left} ${width} ${lanes} ${text}`;
    const places = lanes.map((lane) => lane - page.first).filter((place) => page.lanes[place]);
    if (drawn.has(key) || (lanes.length && !places.length)) continue;
    drawn.add(key);
    const strips = lanes.length ? places.map((place) => [panel.top + place * pitch, pitch]) : [[panel.top, panel.height]];
    context.fillStyle = colour;
    for (const [top, height] of strips) {
      context.globalAlpha = 0.12;
      context.fillRect(left, top, width, height);
      context.globalAlpha = marks.length > panel.width / 16 ? 0.12 : 0.45;
      if (from >= panel.left) context.fillRect(left, top, 1, height);
    }
    context.globalAlpha = 1;
    context.fillRect(left, panel.top - 4, Math.max(1, width), width ? 2 : 4);
    const caption = text.length > 32 ? `${text.slice(0, 31)}…` : text, end = left + context.measureText(caption).width;
    if (left >= free && end < right + 60) {
      context.fillText(caption, left, panel.top - 11);
      free = end + 6;
    }
  }
  for (const { from, to } of [state.picked, state.dragged].filter(Boolean)) {
    const [left, end] = [x(from), x(to)].map((at) => Math.max(panel.left, Math.min(right, at)));
    Object.assign(context, { strokeStyle: "#1a5fa8", lineWidth: 1.5 });
    if (x(Math.max(from, to)) >= panel.left && x(Math.min(from, to)) <= right) context.strokeRect(left, panel.top, end - left, panel.height);
  }
  if (!$("maps").hidden) {
    const from = Math.max(panel.left, x(state.moment)), to = Math.min(right, x(state.moment + 1));
    context.fillStyle = "#1a5fa818";
    if (to > from) context.fillRect(from, panel.top, to - from, panel.height);
  }
}

export function drawTimeline() {
  const canvas = $("timeline"), context = prepare(canvas), { clientWidth: width, clientHeight: height } = canvas;
  const x = (time) => (time / state.length) * width, shown = [...state.labels.values()].filter((label) => label.shown);
  const rows = Math.min(4, shown.length), pitch = (height - 6) / rows;
  context.fillStyle = "#eef1f4";
  context.fillRect(0, 0, width, height);
  context.globalAlpha = 0.6;
  for (const [index, { times, colour }] of shown.entries()) {
    context.fillStyle = colour;
    for (const at of new Set(times.map((time) => Math.floor(x(time))))) {
      context.fillRect(at, 3 + (index % rows) * pitch, 1, pitch - 1);
    }
  }
  context.globalAlpha = 1;
  context.fillStyle = SOFT;
  for (const { pauses: gaps, rate } of state.recordings) for (const at of gaps) context.fillRect(x(at / rate), 0, 1, height);
  const box = [x(state.start) + 0.75, 0.75, Math.max(2, x(state.seconds) - 1.5), height - 1.5];
  Object.assign(context, { fillStyle: "#1a5fa830", strokeStyle: "#1a5fa8", lineWidth: 1.5 });
  context.fillRect(...box);
  context.strokeRect(...box);
}
