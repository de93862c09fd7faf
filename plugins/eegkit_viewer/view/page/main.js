// Turns keys, pointer and controls into changes of the state, and keeps the parts in step with it.

import { loadChannel, prepareChannel } from "./channel.js";
import { $, ask, clamp, definitions, element, newest, roundUp, state } from "./common.js";
import { loadComponents, tickComponents } from "./components.js";
import { drawTimeline, indexEvents, listComing, listEvents, nextEvent } from "./events.js";
import { describeFiles } from "./file.js";
import { loadMaps } from "./maps.js";
import { applyTool, drawReview, nextRemoval, onReview, toggleChannel, toggleRemoval, tool, undo } from "./review.js";
import { forgetScales, typeScale, typedScale } from "./scales.js";
import { drawTraces, loadTraces, pointedAt } from "./traces.js";

const FILTERS = ["highpass", "lowpass", "notch"];
// For each recording.
const filters = [{}, {}];
const FEWEST_SAMPLES = 10, MOST_LANES = 512, EVENT_LEAD = 0.1, PLAY_MS = 500;
let wantedCount = null, lastJump = null, player = null;

const axisUnit = () => ($("axis").value === "samples" ? state.recordings[0].rate : 1);
const redraw = () => (drawTraces(), drawTimeline(), drawPanels());

function drawPanels() {
  drawReview(showEvent);
  if (state.panel === "events") listComing(showEvent);
}

// In the middle of the page, with its channel among those on the screen.
function showEvent(event) {
  if (!event) return;
  const [lane = state.first] = event.lanes ?? [], isShown = lane >= state.first && lane < state.first + state.count;
  const start = Math.min(event.from, (event.from + event.to - state.seconds) / 2);
  change({ picked: event, start, first: isShown ? state.first : lane - Math.floor(state.count / 2) });
}

onReview(() => {
  indexEvents();
  listEvents(redraw, jump);
  tickComponents();
  redraw();
});

function change(changes = {}) {
  if (!state.recordings.length) return;
  Object.assign(state, changes);
  const fastest = Math.max(...state.recordings.map((recording) => recording.rate));
  state.seconds = Math.min(state.length, Math.max(state.seconds, FEWEST_SAMPLES / fastest));
  state.start = clamp(state.start, 0, state.length - state.seconds);
  if ("count" in changes) wantedCount = Math.round(changes.count);
  const { length } = state.lanes;
  state.count = clamp(wantedCount ?? (length <= 40 ? length : 32), 1, Math.min(length, MOST_LANES));
  state.first = clamp(state.first, 0, length - state.count);
  const lastMoment = Math.max(0, Math.floor(state.length + 1e-9) - 1);
  if (!onPage(state.moment)) state.moment = Math.round(state.start);
  state.moment = clamp(state.moment, 0, lastMoment);
  $("start").value = $("axis").value === "samples" ? Math.round(state.start * axisUnit()) : +state.start.toFixed(4);
  $("count").value = state.count;
  $("seconds").value = +state.seconds.toPrecision(5);
  Object.assign($("first"), { max: length - state.count, value: state.first, hidden: length === state.count });
  Object.assign($("moment"), { max: lastMoment, value: state.moment });
  drawTimeline();
  drawPanels();
  loadTraces();
  if (!$("maps").hidden) loadMaps();
  if (state.panel === "channel") loadChannel();
}

const onPage = (moment) => moment + 1 > state.start && moment < state.start + state.seconds;
const scroll = (pages) => change({ start: state.start + pages * state.seconds });

function zoom(seconds, fixed = state.start) {
  seconds = clamp(seconds, FEWEST_SAMPLES / Math.max(...state.recordings.map(({ rate }) => rate)), state.length);
  change({ seconds, start: fixed - ((fixed - state.start) * seconds) / state.seconds });
}

function moveMaps(moment) {
  moment = clamp(moment, 0, +$("moment").max);
  change(onPage(moment) ? { moment } : { moment, start: moment - (moment < state.start ? Math.max(0, state.seconds - 1) : 0) });
}

function jump(direction, labels) {
  // Near either end the page cannot move, so the last event reached is remembered.
  const here = state.start ? state.start + EVENT_LEAD * state.seconds : -1;
  const time = nextEvent(lastJump?.start === state.start ? lastJump.time : here, direction, labels);
  if (time === undefined) return;
  change({ start: time - EVENT_LEAD * state.seconds });
  lastJump = { start: state.start, time };
}

function showPanel(panel, lane = null) {
  for (const name of ["review", "events", "file", "keys", "channel"]) {
    $(name).hidden = name !== panel;
    $(`show-${name}`)?.setAttribute("aria-pressed", name === panel);
  }
  change({ panel, lane });
}

const togglePanel = (panel) => showPanel(state.panel === panel ? null : panel);

function toggleMaps() {
  $("maps").hidden = !$("maps").hidden;
  $("show-maps").ariaPressed = !$("maps").hidden;
  if (player) togglePlay();
  change();
}

function togglePlay() {
  const advance = () => {
    if (state.moment >= +$("moment").max) togglePlay();
    else if ($("maps").ariaBusy !== "true") moveMaps(state.moment + 1);
  };
  player = player || $("maps").hidden ? clearInterval(player) : setInterval(advance, PLAY_MS);
  $("play").textContent = player ? "Pause" : "Play";
}

function amplify(steps) {
  if (typedScale()) typeScale(+(typedScale() / 1.5 ** steps).toPrecision(3));
  state.gain = clamp(state.gain + steps, -30, 30);
  drawTraces();
}

function toggleRemoved() {
  if (state.recordings.length < 2) return;
  $("removed").ariaPressed = $("removed").ariaPressed !== "true";
  loadOverview();
}

const showLanes = (screens) => change({ first: state.first + screens * state.count });

// The keys, their caption, what they do, and an action for each.
const KEYS = [
  [["ArrowLeft", "ArrowRight"], "← →", "scroll by a tenth of the view", () => scroll(-0.1), () => scroll(0.1)],
  [["PageUp", "PageDown"], "Page Up, Page Down", "previous and next view", () => scroll(-1), () => scroll(1)],
  [["Home", "End"], "Home, End", "start and end", () => change({ start: 0 }), () => change({ start: Infinity })],
  [["ArrowUp", "ArrowDown"], "↑ ↓", "other channels", () => showLanes(-1), () => showLanes(1)],
  [["[", "]"], "[ ]", "fewer or more channels", () => change({ count: state.count / 2 }), () => change({ count: state.count * 2 })],
  [["i", "o"], "I, O", "zoom in and out", () => zoom(roundUp(state.seconds / 2.6)), () => zoom(roundUp(state.seconds * 1.1))],
  [["+", "-", "="], "+ −", "gain", () => amplify(1), () => amplify(-1), () => amplify(1)],
  [["f"], "F", "fit the gain to this view", () => (forgetScales(), typeScale(null), change({ gain: 0 }))],
  [["p", "n"], "P, N", "previous and next event", () => jump(-1), () => jump(1)],
  [["s"], "S", "seconds or samples", () => (($("axis").selectedIndex ^= 1), change())],
  [["m"], "M", "brain maps", toggleMaps],
  [[",", "."], ", .", "move the maps by a second", () => moveMaps(state.moment - 1), () => moveMaps(state.moment + 1)],
  [[" "], "Space", "play the maps", togglePlay],
  [["e", "d", "?"], "E, D, ?", "events, file details, keys", ...["events", "file", "keys"].map((name) => () => togglePanel(name))],
  [["w"], "W", "what was removed, in the original's place", toggleRemoved],
  [["r"], "R", "review", () => togglePanel("review")],
  [["j", "k"], "J, K", "previous and next removal", () => showEvent(nextRemoval(-1)), () => showEvent(nextRemoval(1))],
  [["x"], "X", "restore that removal", toggleRemoval],
  [["z"], "Z, Ctrl + Z", "undo a decision", undo],
  [["Escape"], "Esc", "close the panel", () => showPanel(null)],
  [[], "Click", "open a channel"],
  [[], "Drag, Shift + wheel", "scroll in time"],
  [[], "Wheel", "scroll the channels"],
  [[], "Ctrl + wheel", "zoom at the pointer"],
];
const ACTIONS = new Map(KEYS.flatMap(([keys, , , ...actions]) => keys.map((key, index) => [key, actions[index]])));
$("key-list").append(...definitions(KEYS.map(([, caption, meaning]) => [caption, meaning])));

addEventListener("keydown", (event) => {
  const { key, target } = event, action = ACTIONS.get(key.length === 1 ? key.toLowerCase() : key);
  const browsers = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph") && key !== "z";
  const controls = target.matches("select, [type=number], .note") || (target.type === "range" && key.length > 1) ||
    (key === " " && target.matches("button, summary, [type=checkbox]"));
  if (!action || browsers || (controls && key !== "Escape")) return;
  event.preventDefault();
  action();
});
addEventListener("click", ({ target, detail }) => {
  const { key, lane } = target.dataset ?? {};
  if (key) ACTIONS.get(key)();
  if (lane && ["all", "one"].includes(tool())) toggleChannel(state.lanes[lane]);
  else if (lane) showPanel("channel", state.lanes[lane]);
  if (key && detail) target.blur();
});
// A control that kept the focus would keep the arrow keys too. One reached by the keyboard does keep it.
let byPointer = true;
addEventListener("pointerdown", () => (byPointer = true));
addEventListener("keydown", ({ key }) => (byPointer &&= key !== "Tab"));
addEventListener("change", ({ target }) => byPointer && target.type !== "number" && target.blur());
addEventListener("keyup", ({ key, target }) => key === "Enter" && target.type === "number" && target.blur());

let drag = null, wheeled = 0;
$("paper").onpointerdown = (event) => {
  const at = event.button === 0 && pointedAt(event);
  drag = at ? { ...at, x: event.clientX, start: state.start, moved: false } : null;
  if (drag) $("paper").setPointerCapture(event.pointerId);
};
$("paper").onpointermove = (event) => {
  $("readout").value = pointedAt(event)?.text ?? "";
  if (drag && (drag.moved ||= Math.abs(event.clientX - drag.x) > 4)) {
    const moved = (event.clientX - drag.x) * drag.secondsPerPixel;
    if (!tool()) return change({ start: drag.start - moved });
    state.dragged = { from: drag.time, to: clamp(drag.time + moved, state.start, state.start + state.seconds) };
    drawTraces();
  }
};
$("paper").onpointerup = () => {
  if (drag && tool()) applyTool(drag, state.dragged?.to ?? null);
  else if (drag && !drag.moved) showPanel("channel", drag.lane);
};
$("paper").onlostpointercapture = () => ((drag = state.dragged = null), drawTraces());
$("traces").addEventListener("wheel", (event) => {
  event.preventDefault();
  const [across, down] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
  if (event.ctrlKey) return zoom(state.seconds * 1.004 ** down, pointedAt(event)?.time);
  if (event.shiftKey || Math.abs(across) > Math.abs(down) || $("first").hidden) return scroll((across + down) / 1000);
  const lanes = Math.trunc((wheeled += down / 30));
  wheeled -= lanes;
  if (lanes) change({ first: state.first + lanes });
}, { passive: false });
$("timeline").onpointerdown = $("timeline").onpointermove = (event) => {
  if (event.buttons !== 1) return;
  $("timeline").setPointerCapture(event.pointerId);
  change({ start: (event.offsetX / $("timeline").clientWidth) * state.length - state.seconds / 2 });
};

const loadOverview = newest(document.body, async (signal) => {
  const [first, second] = filters.map((own) => ({ montage: $("montage").value, ...own }));
  const switches = { ...first, second: JSON.stringify(second), removed: $("removed").ariaPressed };
  const { recordings, lanes, notices, review, reviewed, generation } = await ask("overview", switches, signal);
  const length = Math.max(...recordings.map(({ samples, rate }) => samples / rate));
  const lane = lanes.find(({ name }) => name === state.lane?.name) ?? null;
  Object.assign(state, { recordings, lanes, switches: { ...switches, generation }, length, review, reviewed, picked: null });
  document.title = `${recordings.map(({ name }) => name).join(" and ")} - eegkit`;
  for (const id of ["comparing", "removing", "whose-label"]) $(id).hidden = recordings.length < 2;
  $("notices").replaceChildren(...notices.map((text) => element("p", {}, text)));
  forgetScales();
  indexEvents();
  listEvents(redraw, jump);
  describeFiles();
  loadComponents();
  showPanel(state.panel === "channel" && !lane ? null : state.panel, lane);
});

$("montage").onchange = loadOverview;
for (const id of FILTERS) {
  $(id).onchange = () => {
    for (const own of $("whose").value === "both" ? filters : [filters[$("whose").value]]) {
      if (+$(id).value) own[id] = +$(id).value;
      else delete own[id];
    }
    loadOverview();
  };
}
$("whose").onchange = () => {
  if ($("whose").value === "both") (filters[1] = { ...filters[0] }), loadOverview();
  for (const id of FILTERS) $(id).value = filters[+$("whose").value || 0][id] ?? "";
};
$("seconds").onchange = () => (+$("seconds").value > 0 ? zoom(+$("seconds").value) : change());
$("scale").onchange = () => (typeScale(+$("scale").value), drawTraces());
$("tool").onchange = drawPanels;
$("components").ontoggle = loadComponents;
for (const id of ["axis", "polarity", "scope", "top", "bins", "interpolation"]) $(id).onchange = () => change();
$("start").onchange = () => change({ start: $("start").value / axisUnit() });
$("count").onchange = () => change({ count: +$("count").value });
$("first").oninput = () => change({ first: +$("first").value });
$("moment").oninput = () => moveMaps(+$("moment").value);
$("layout").onchange = () => change({ layout: $("layout").value });
// The first page decides it.
$("layout").value = "";
new ResizeObserver(() => (drawTraces(), change())).observe($("paper"));
loadOverview().then(() => state.recordings.length && prepareChannel());
