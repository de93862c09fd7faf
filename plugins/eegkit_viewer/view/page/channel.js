// The panel of one channel.

import { $, ask, clamp, element, figures, newest, state } from "./common.js";

const WORDS = {
  std: "standard deviation", kurtosis: "excess kurtosis",
  mean_diff1: "mean |1st difference|", max_diff1: "max |1st difference|",
  mean_diff2: "mean |2nd difference|", max_diff2: "max |2nd difference|",
};
let shown = null, views = null, bokeh = null;

// Bokeh is over a megabyte, so the first screen does not wait for it.
function loadBokeh() {
  return (bokeh ??= new Promise((onload, reject) => {
    const onerror = () => ((bokeh = null), reject(new Error("Bokeh's script did not load.")));
    document.head.append(element("script", { src: "bokeh.js", onload, onerror }));
  }));
}

function table(features, columns) {
  const heads = columns.map(({ name, colour }) => element("th", { style: `color: ${colour}`, title: name }, name));
  const rows = features.map(({ name, values, unit }) =>
    element("tr", {}, ...[WORDS[name] ?? name, ...values.map((v) => figures(v)), unit].map((text) => element("td", {}, text))),
  );
  const heading = columns.length > 1 ? [element("tr", {}, element("th"), ...heads, element("th"))] : [];
  return element("table", {}, ...heading, ...rows);
}

function replaceBody(...parts) {
  views?.clear();
  for (const old of window.Bokeh?.documents.splice(0) ?? []) old.clear();
  views = null;
  $("channel-body").replaceChildren(...parts);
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
  if ($("channel-name").textContent !== lane.name) replaceBody(element("p", {}, "Computing…"));
  $("channel-name").textContent = lane.name;
  try {
    const [{ features, columns, span, figures: item }] = await Promise.all([ask("channel", question, signal), loadBokeh()]);
    const half = Math.ceil(features.length / 2), scrolled = $("channel").scrollTop;
    const parts = columns.length > 1 ? [features] : [features.slice(0, half), features.slice(half)];
    const plots = element("div", { id: "plots", style: `min-height: ${$("plots")?.offsetHeight ?? 0}px` });
    const caption = `${lane.type}${lane.bad ? ", marked bad" : ""}; ${figures(span[0], 7)} to ${figures(span[1], 7)} s`;
    const tables = element("div", { id: "features" }, ...parts.map((part) => table(part, columns)));
    replaceBody(element("p", {}, caption), tables, plots);
    $("channel").scrollTop = scrolled;
    Bokeh.set_log_level("error");
    views = await Bokeh.embed.embed_item(item, plots);
    plots.style.minHeight = "";
    shown = JSON.stringify(question);
  } catch (error) {
    if (!signal.aborted) replaceBody(element("p", { className: "warning" }, error.message));
  }
});
