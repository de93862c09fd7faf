// The panel of file information.

import { $, definitions, element, figures, state } from "./common.js";

const LONGEST_VALUE = 300;

function inWords(value) {
  const text = typeof value === "string" ? value : JSON.stringify(value, (_, v) => (v?.toFixed && v % 1 ? +figures(v) : v));
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text;
}

function step({ method, parameters, findings }) {
  const set = (table) => Object.entries(table).filter(([, value]) => value !== null);
  const list = (table) => element("dl", {}, ...definitions(set(table).map(([key, value]) => [key, inWords(value)])));
  return element("details", {}, element("summary", {}, method), list(parameters), list(findings));
}

export function describeFiles() {
  const parts = state.recordings.flatMap(({ name, facts, warnings, history }) => [
    element("h2", {}, name),
    ...warnings.map((warning) => element("p", { className: "warning" }, warning)),
    element("dl", {}, ...definitions(facts)),
    ...(history.length ? [element("h3", {}, "History"), ...history.map(step), element("br")] : []),
  ]);
  $("file").replaceChildren(...parts);
  const warnings = state.recordings.flatMap((recording) => recording.warnings).length;
  $("show-file").textContent = warnings ? `File (${warnings} ⚠)` : "File";
}
