// The review: decisions on stretches, channels, heartbeats and removals. The server keeps them, and each tab its own undo.

import { $, ask, element, figures, state } from "./common.js";

const TOKEN = new URLSearchParams(location.search).get("token");
const BEAT = "QRS", OWN_MARK = "BAD_review", SAME_BEAT_S = 0.05, SAME_SPAN = 0.7, REACH_PIXELS = 6;
const HELP = {
  "": "Choose what the pointer does, or step through the removals.",
  all: "Drag over a stretch to mark it as bad, and click one to unmark it. Click a channel's name to mark or unmark the channel.",
  beats: "Click to add a heartbeat. Click one to delete it, or drag it to move it.",
};
HELP.one = HELP.all;
let changed = () => {}, queue = Promise.resolve();

export const onReview = (callback) => (changed = callback);
export const mayDecide = () => Boolean(TOKEN && state.review && !state.review.problem);
export const tool = () => (mayDecide() && state.panel === "review" ? $("tool").value : "");
const decisions = (...kinds) => (state.review?.decisions ?? []).filter(({ kind }) => kinds.includes(kind));
const stored = ({ kind, table }) => [kind, table];
const history = () => JSON.parse(sessionStorage.getItem(`undo ${TOKEN}`) ?? "[]");
const keep = (steps) => sessionStorage.setItem(`undo ${TOKEN}`, JSON.stringify(steps.slice(-200)));

// One at a time, each on the state that the one before it left.
function inTurn(work) {
  $("review").ariaBusy = "true";
  const own = (queue = queue.then(work).catch(async (error) => {
    $("error").textContent = error.message;
    state.review = await ask("review", {}).catch(() => state.review);
  }).then(() => {
    changed();
    if (own === queue) $("review").ariaBusy = "false";
  }));
}

async function send(change) {
  state.review = await ask("review", { token: TOKEN, generation: state.switches.generation }, null, change);
  $("error").textContent = "";
}

export function decide(makeChange) {
  if (!mayDecide()) return;
  inTurn(async () => {
    const change = makeChange();
    if (!change) return;
    await send(change);
    keep([...history(), { remove: state.review.added, put_back: change.remove ?? [] }]);
  });
}

export function undo() {
  if (!mayDecide()) return;
  inTurn(async () => {
    const steps = history(), last = steps.pop();
    keep(steps);
    if (last) await send(last);
  });
}

// Another tab, or an editor, may have changed the file.
addEventListener("focus", () => state.review && inTurn(async () => (state.review = await ask("review", {}))));

// The recording's events as the next run will have them. Each is { from, to, label, lanes }, with the `decision`
// that made it, or the one that `struck` it.
export function withDecisions(events) {
  const laneOf = (name) => state.lanes.findIndex((lane) => lane.name.toLowerCase() === name.toLowerCase());
  const lanesOf = ({ channels = [] }) => channels.map(laneOf);
  const overlap = (event, { start_s, stop_s }) =>
    (Math.min(event.to, stop_s) - Math.max(event.from, start_s)) / (Math.max(event.to, stop_s) - Math.min(event.from, start_s));
  // The result may hold what these decisions made in its last run.
  const shown = events.filter((event) => event.label !== OWN_MARK &&
    !decisions("mark").some((mark) => mark.table.label === event.label && overlap(event, mark) > SAME_SPAN) &&
    !decisions("beat").some(({ add_s }) => event.label === BEAT && Math.abs(event.from - add_s) < 0.005));
  for (const decision of decisions("unmark", "restore")) {
    const lanes = lanesOf(decision.table), label = decision.table.label ?? "BAD";
    const fit = (event) => overlap(event, decision) + (lanes.length && String(lanes) === String(event.lanes));
    const [best] = shown.filter((event) => event.label.startsWith(label) && overlap(event, decision) > SAME_SPAN)
      .sort((a, b) => fit(b) - fit(a));
    if (best) best.struck = decision;
    else shown.push({ from: decision.start_s, to: decision.stop_s, label, lanes, struck: decision });
  }
  for (const decision of decisions("beat")) {
    const { delete_s, add_s } = decision, beat = (at) => ({ from: at, to: at, label: BEAT, lanes: [] });
    const old = shown.find((event) => event.label === BEAT && !event.decision && Math.abs(event.from - delete_s) <= SAME_BEAT_S);
    if (old) old.struck = decision;
    else if (delete_s !== undefined) shown.push({ ...beat(delete_s), struck: decision });
    if (add_s !== undefined) shown.push({ ...beat(add_s), decision });
  }
  for (const decision of decisions("mark")) {
    const { start_s: from, stop_s: to, table } = decision;
    shown.push({ from, to, label: table.label ?? OWN_MARK, lanes: lanesOf(table), decision });
  }
  return shown.sort((a, b) => a.from - b.from);
}

const decisionOn = (lane) => decisions("channel").find(({ table }) => table.name.toLowerCase() === lane.name.toLowerCase());
export const isBad = (lane) => decisionOn(lane)?.table.bad ?? (lane.bad || Boolean(state.review?.channels[lane.name]));
const reviewedEvents = () => state.recordings[state.reviewed].shown;

function inResult(lanes) {
  const absent = lanes.find(({ name }) => !(name in state.review.channels));
  if (absent) throw new Error(`The result has no channel ${absent.name}. Choose the montage "as recorded" for this.`);
  return lanes.map(({ name }) => name);
}

// A montage on the screen gives an event other channels than it has in the result.
function stretchOf({ from, to, label, lanes }) {
  const channels = lanes.map((lane) => state.lanes[lane]?.name).filter((name) => name in state.review.channels);
  return { start_s: from, stop_s: to, label, channels };
}

export function toggleChannel(lane) {
  decide(() => (decisionOn(lane)
    ? { remove: [stored(decisionOn(lane))] }
    : { add: [["channel", { name: inResult([lane])[0], bad: !isBad(lane) }]] }));
}

// The pointer went down at `first`, and up at the time `last`, or at null for a click.
export function applyTool(first, last) {
  const chosen = tool(), reach = REACH_PIXELS * first.secondsPerPixel;
  decide(() => (chosen === "beats" ? editBeat(first.time, last, reach) : editStretch(chosen, first, last)));
}

function editStretch(chosen, { time, lane }, last) {
  if (last !== null) {
    const channels = chosen === "one" ? inResult([lane]) : [];
    return { add: [["mark", { start_s: Math.min(time, last), stop_s: Math.max(time, last), channels }]] };
  }
  const here = ({ from, to, label, lanes }) =>
    /^bad/i.test(label) && from <= time && time <= to && (!lanes.length || lanes.includes(state.lanes.indexOf(lane)));
  const [event] = reviewedEvents().filter(here).sort((a, b) => a.to - a.from - (b.to - b.from));
  const own = event?.decision ?? event?.struck;
  return event && (own ? { remove: [stored(own)] } : { add: [["unmark", stretchOf(event)]] });
}

function editBeat(time, last, reach) {
  const distance = (event) => Math.abs(event.from - time) + (event.struck ? 1e-6 : 0);
  const [beat] = reviewedEvents().filter((event) => event.label === BEAT && distance(event) <= reach)
    .sort((a, b) => distance(a) - distance(b));
  if (!beat) return last === null ? { add: [["beat", { add_s: time }]] } : null;
  const own = beat.decision ?? beat.struck, remove = own ? [stored(own)] : [];
  const delete_s = own ? own.delete_s : beat.from;
  if (last !== null) return { remove, add: [["beat", { delete_s, add_s: last }]] };
  return { remove, add: beat.struck || delete_s === undefined ? [] : [["beat", { delete_s }]] };
}

const removals = () => (state.review ? reviewedEvents().filter(({ label }) => state.review.removals.includes(label)) : []);
const isPicked = (event) => event.label === state.picked?.label && Math.abs(event.from - state.picked.from) < 1e-3 &&
  String(event.lanes) === String(state.picked.lanes);

// The one before (-1) or after (1) the picked one, if that is on the page; else the nearest to the page's start.
export function nextRemoval(direction) {
  const all = removals(), index = all.findIndex(isPicked);
  if (index >= 0 && all[index].to >= state.start && all[index].from <= state.start + state.seconds) return all[index + direction];
  return direction > 0 ? all.find(({ to }) => to >= state.start) : all.findLast(({ from }) => from < state.start);
}

export function toggleRemoval() {
  decide(() => {
    const event = removals().find(isPicked);
    return event && (event.struck ? { remove: [stored(event.struck)] } : { add: [["restore", stretchOf(event)]] });
  });
}

function status() {
  const { review } = state;
  if (!review) return ["To review a result, open its Parquet file, or start the viewer with --review.", true];
  if (review.problem) return [review.problem, true];
  if (!TOKEN) return ["This page may only look. To decide, open the whole address that `eegkit view` printed.", true];
  const lines = review.not_applied.map((text) => `Not applied: ${text}`);
  if (review.waiting) lines.unshift(`Saved in ${review.file}. Repeat your \`eegkit run\` to apply it, and reload this page.`);
  return [lines.join("\n") || `Decisions are saved at once in ${review.file}.`, lines.length > 0];
}

function decisionRow(decision, show) {
  const { kind, table, text } = decision, from = decision.start_s ?? decision.add_s ?? decision.delete_s;
  const link = element("button", { className: "link", onclick: () => from !== undefined && show({ from, to: decision.stop_s ?? from }) }, text);
  const note = element("input", { className: "note", value: table.note ?? "", placeholder: "note", ariaLabel: `Note on: ${text}` });
  note.onchange = () => decide(() => ({ remove: [stored(decision)], put_back: [[kind, { ...table, note: note.value }]] }));
  const drop = element("button", { ariaLabel: `Delete: ${text}`, onclick: () => decide(() => ({ remove: [stored(decision)] })) }, "×");
  return element("div", { className: "row" }, element("div", {}, link, note), drop);
}

export function drawReview(show) {
  const [textContent, warns] = status(), all = removals(), index = all.findIndex(isPicked), listed = state.review?.decisions ?? [];
  Object.assign($("review-status"), { textContent, className: warns ? "warning" : "" });
  $("review-body").hidden = !mayDecide();
  $("undo").disabled = !mayDecide() || !history().length;
  $("show-review").textContent = listed.length ? `Review (${listed.length})` : "Review";
  $("tool-help").textContent = HELP[$("tool").value];
  $("removals").hidden = !all.length;
  $("removal").value = index < 0 ? `${all.length} in all` : `${index + 1} of ${all.length}: ${all[index].label} at ${figures(all[index].from, 6)} s`;
  Object.assign($("restore"), { disabled: index < 0, textContent: all[index]?.struck ? "Remove again" : "Restore" });
  $("components").hidden = !state.review?.components;
  // A note that is being typed must survive a redraw.
  const key = JSON.stringify(listed);
  if ($("decisions").dataset.shown === key) return;
  $("decisions").dataset.shown = key;
  $("decisions").replaceChildren(...listed.toReversed().map((decision) => decisionRow(decision, show)), listed.length ? "" : "There are none.");
}
