// The panel of one channel.

import { $, ask, clamp, colourOf, element, figures, newest, state } from "./common.js";
import { fillPlots, preparePlots } from "./plots.js";

const WORDS = {
  std: "standard deviation", kurtosis: "excess kurtosis",
  mean_diff1: "mean |1st difference|", max_diff1: "max |1st difference|",
  mean_diff2: "mean |2nd difference|", max_diff2: "max |2nd difference|",
};
const QUIET_MS = 500, TRIAL_SECONDS = 10;
let shown = null, asked = null, lastInput = -Infinity;

// A column for each recording; a single one is folded into two tables.
function tables(parts) {
  const { features } = parts.find(Boolean);
  const rows = features.map(({ name, unit }, index) => {
    const cells = [WORDS[name] ?? name, ...parts.map((part) => figures(part?.features[index].value ?? null)), unit];
    return element("tr", {}, ...cells.map((text) => element("td", {}, text)));
  });
  if (parts.length === 1) return [rows.splice(0, Math.ceil(rows.length / 2)), rows].map((half) => element("table", {}, ...half));
  const heads = state.recordings.map(({ name }, index) => element("th", { style: `color: ${colourOf(index)}` }, name));
  return [element("table", {}, element("tr", {}, element("th"), ...heads, element("th")), ...rows)];
}

function say(lane, textContent, className, withBody) {
  $("channel-name").textContent = lane.name;
  Object.assign($("channel-note"), { textContent, className });
  Object.assign($("channel-body"), { hidden: !withBody, className: "" });
}

function question(lane = state.lane) {
  const [start, seconds] = $("scope").value === "whole" ? [0, state.length] : [state.start, state.seconds];
  const rows = JSON.stringify(lane.rows.map((row) => (row === null ? [] : [row])));
  const bins = ($("bins").value = clamp(Math.round($("bins").value), 1, 1000));
  return { ...state.switches, start, seconds, rows, bins, top_hz: $("top").value };
}

const load = newest($("channel"), async (signal) => {
  const { lane } = state;
  if (!lane) return;
  const own = question(), key = JSON.stringify(own);
  if (key === shown) return;
  [shown, asked] = [null, key];
  $("channel-note").textContent = `Computing ${lane.name}…`;
  try {
    const [{ parts, floats }] = await Promise.all([ask("channel", own, signal), preparePlots()]);
    const span = parts.find(Boolean).span.map((time) => figures(time, 7));
    $("features").replaceChildren(...tables(parts));
    fillPlots(parts, floats, lane.unit);
    say(lane, `${lane.type}${lane.bad ? ", marked bad" : ""}; ${span.join(" to ")} s`, "", true);
    shown = key;
  } catch (error) {
    if (signal.aborted) return;
    say(lane, error.message, "warning", false);
  } finally {
    asked = null;
  }
});

// Opening the panel resizes the traces, which asks again. That must not drop the answer that is on its way.
export const loadChannel = () => state.lane && JSON.stringify(question()) !== asked && load();

for (const kind of ["keydown", "pointerdown", "wheel", "change"]) {
  addEventListener(kind, () => (lastInput = performance.now()), { capture: true, passive: true });
}

async function idle() {
  do await new Promise((resolve) => setTimeout(resolve, 50));
  while (performance.now() - lastInput < QUIET_MS || document.querySelector("[aria-busy=true]"));
}

// The first panel loads Bokeh and SciPy, which takes over a second. So one is made unseen, while the user only looks.
export async function prepareChannel() {
  const [lane] = state.lanes, isUnused = () => !asked && $("channel-body").className === "unused";
  await new Promise((resolve) => setTimeout(resolve, QUIET_MS));
  await idle();
  if (!isUnused()) return;
  try {
    const trial = ask("channel", { ...question(lane), start: 0, seconds: TRIAL_SECONDS });
    const [{ parts, floats }] = await Promise.all([trial, preparePlots(idle)]);
    await idle();
    if (isUnused()) fillPlots(parts, floats, lane.unit);
  } catch {
    // A fault that matters shows when a panel is opened.
  }
}
