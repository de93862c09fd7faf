// Events: on the traces, along the whole recording, and as a list.

import { $, SOFT, element, prepare, state } from "./common.js";

const COLOURS = ["#0f8a6c", "#8a4fb5", "#a8780a", "#c2408a", "#3a8fc4", "#6b7f1e"];
const BAD = "#cc3a2e";

export function indexEvents() {
  const labels = new Map();
  for (const [index, { events, rate }] of state.recordings.entries()) {
    for (const [sample, , label] of events) {
      if (!labels.has(label)) {
        const colour = /^bad/i.test(label) ? BAD : COLOURS[labels.size % COLOURS.length];
        const shown = state.labels.get(label)?.shown ?? true;
        labels.set(label, { colour, shown, times: [], counts: state.recordings.map(() => 0) });
      }
      labels.get(label).times.push(sample / rate);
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

export function drawEvents(context, panel, x, page, pitch) {
  const right = panel.left + panel.width, marks = [], drawn = new Set();
  for (const index of panel.recordings) {
    const { events, pauses, rate } = state.recordings[index];
    for (const [sample, duration, text, lanes] of events) {
      const from = x(sample / rate), to = x((sample + duration) / rate), { shown, colour } = state.labels.get(text);
      if (from > right) break;
      if (shown && to >= panel.left) marks.push({ from, to, text, lanes, colour });
    }
    for (const from of pauses.map((sample) => x(sample / rate))) {
      if (from >= panel.left && from <= right) marks.push({ from, to: from, text: "pause", lanes: [], colour: "#000" });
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
  for (const { pauses, rate } of state.recordings) for (const at of pauses) context.fillRect(x(at / rate), 0, 1, height);
  const box = [x(state.start) + 0.75, 0.75, Math.max(2, x(state.seconds) - 1.5), height - 1.5];
  Object.assign(context, { fillStyle: "#1a5fa830", strokeStyle: "#1a5fa8", lineWidth: 1.5 });
  context.fillRect(...box);
  context.strokeRect(...box);
}
