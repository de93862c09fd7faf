// The panel of one channel.

import { $, ask, clamp, colourOf, element, figures, newest, state } from "./common.js";
import { fillPlots, loadBokeh } from "./plots.js";

const WORDS = {
  std: "standard deviation", kurtosis: "excess kurtosis",
  mean_diff1: "mean |1st difference|", max_diff1: "max |1st difference|",
  mean_diff2: "mean |2nd difference|", max_diff2: "max |2nd difference|",
};
let shown = null;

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
  $("channel-body").hidden = !withBody;
}

export const loadChannel = newest($("channel"), async (signal) => {
  const { lane } = state;
  if (!lane) return;
  const [start, seconds] = $("scope").value === "whole" ? [0, state.length] : [state.start, state.seconds];
  const rows = JSON.stringify(lane.rows.map((row) => (row === null ? [] : [row])));
  const bins = ($("bins").value = clamp(Math.round($("bins").value), 1, 1000));
  const question = { ...state.switches, start, seconds, rows, bins, top_hz: $("top").value };
  if (JSON.stringify(question) === shown) return;
  shown = null;
  $("channel-note").textContent = `Computing ${lane.name}…`;
  try {
    const [{ parts, floats }] = await Promise.all([ask("channel", question, signal), loadBokeh()]);
    const span = parts.find(Boolean).span.map((time) => figures(time, 7));
    say(lane, `${lane.type}${lane.bad ? ", marked bad" : ""}; ${span.join(" to ")} s`, "", true);
    $("features").replaceChildren(...tables(parts));
    await fillPlots(parts, floats, lane.unit);
    shown = JSON.stringify(question);
  } catch (error) {
    if (signal.aborted) return;
    say(lane, error.message, "warning", false);
  }
});
