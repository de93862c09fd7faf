// How many units a lane is high. Scales stay as they are while the pages turn, so that pages can be compared.

import { state } from "./common.js";

const STEPS = [1, 1.5, 2, 3, 5, 7];
const SHARED_TYPES = ["eeg", "seeg", "ecog"];
const fitted = new Map();

// A typed scale holds for the brain channels, until the gain is changed in another way.
let typed = null;

export const forgetScales = () => fitted.clear();
export const typeScale = (value) => (typed = value > 0 ? value : null);
export const typedScale = () => typed;
export const isBrain = (lane) => SHARED_TYPES.includes(lane.type);

// Brain channels of one type share a scale; any other channel has its own.
export const groupOf = (lane) => (SHARED_TYPES.includes(lane.type) ? `${lane.type} ${lane.unit}` : `:${lane.name}`);

const keyOf = (trace) => `${trace.recording} ${groupOf(trace.lane)}`;

export function fitScales(traces) {
  const spreads = new Map();
  for (const trace of traces) {
    if (trace.spread > 0 && !fitted.has(keyOf(trace))) {
      spreads.set(keyOf(trace), [...(spreads.get(keyOf(trace)) ?? []), trace.spread]);
    }
  }
  for (const [key, found] of spreads) fitted.set(key, found.sort((a, b) => a - b)[Math.floor(0.75 * found.length)]);
}

const spreadsOf = (lane) => state.recordings.map((_, recording) => fitted.get(keyOf({ recording, lane })));

// How many times larger one recording is than the other.
export function disparity(lane) {
  const known = spreadsOf(lane).filter(Boolean);
  return known.length ? Math.max(...known) / Math.min(...known) : 1;
}

export function scaleOf({ recording, lane }) {
  if (typed && isBrain(lane)) return typed;
  const spreads = spreadsOf(lane), known = spreads.filter(Boolean);
  const spread = (state.layout === "apart" && spreads[recording]) || (known.length ? Math.max(...known) : 1);
  const rung = Math.round(STEPS.length * Math.log10(spread * 1.1)) - state.gain;
  const decade = Math.floor(rung / STEPS.length);
  return STEPS[rung - decade * STEPS.length] * 10 ** decade;
}
