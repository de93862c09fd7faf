// What the parts of the page share: the state, the server, and a few helpers.

export const FONT = "system-ui, sans-serif";
export const SOFT = "#5d6875";

// Times are seconds of recorded samples.
export const state = {
  recordings: [], lanes: [], switches: {}, labels: new Map(),
  start: 0, seconds: 10, length: 0, first: 0, count: 32, moment: 0,
  gain: 0, layout: "overlay", panel: null, lane: null,
  // The review as the server has it, or null; the index of the recording under review; and the event that is picked.
  review: null, reviewed: 0, picked: null, dragged: null,
};

export const $ = (id) => document.getElementById(id);
export const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
export const figures = (value, digits = 4) => (value === null ? "n/a" : String(Number(value.toPrecision(digits))));
export const colourOf = (index) => (state.recordings.length > 1 ? ["#d2691e", "#14508f"][index] : "#1b2f4b");
export const captionOf = ({ name, applied }) => (applied.length ? `${name} (${applied.join(", ")})` : name);

// Children that are text stay text: nothing from a file is ever parsed as HTML.
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function definitions(pairs) {
  return pairs.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
}

// The least of 1, 2, 5, 10, ... that is no less than `value`.
export function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [1, 2, 5, 10].find((step) => step * decade >= value * (1 - 1e-9));
}

// A cleared context in CSS pixels, sharp on any screen.
export function prepare(canvas, width = canvas.clientWidth, height = canvas.clientHeight, density = devicePixelRatio) {
  canvas.width = Math.round(width * density);
  canvas.height = Math.round(height * density);
  const context = canvas.getContext("2d");
  context.scale(density, density);
  context.font = `11px ${FONT}`;
  context.textBaseline = "middle";
  return context;
}

// With `sent`, it is a change.
export async function ask(path, question, signal, sent) {
  const options = sent ? { method: "POST", body: JSON.stringify(sent) } : { signal };
  const response = await fetch(`${path}?${new URLSearchParams(question)}`, options).catch(() => {
    throw new Error("The viewer has stopped. Start `eegkit view` again.");
  });
  if (!response.ok) throw new Error(await response.text());
  const body = await response.arrayBuffer();
  const length = new DataView(body).getUint32(0, true);
  const described = JSON.parse(new TextDecoder().decode(new Uint8Array(body, 4, length)));
  return { ...described, floats: new Float32Array(body, 4 + length) };
}

const PATIENCE_MS = 400;

// Runs `work` one at a time, and always ends on the newest state. Quick work is left to finish, so that a held key
// still shows pages; slow work is dropped.
export function newest(section, work) {
  let running = null, again = false, failure = null;
  return async function request() {
    again = true;
    if (running) {
      const stale = running;
      setTimeout(() => stale.abort(), stale.began + PATIENCE_MS - performance.now());
      return;
    }
    section.ariaBusy = "true";
    while (again) {
      again = false;
      running = Object.assign(new AbortController(), { began: performance.now() });
      try {
        await work(running.signal);
        if ($("error").textContent === failure) $("error").textContent = "";
      } catch (error) {
        if (!running.signal.aborted) $("error").textContent = failure = error.message;
      }
    }
    running = null;
    section.ariaBusy = "false";
  };
}
