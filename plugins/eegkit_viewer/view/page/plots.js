// The Bokeh plots of one channel. They are made once and then refilled, which is many times quicker.

import { $, SOFT, colourOf, element, state } from "./common.js";

const SPECTRA = ["Periodogram", "Welch", "Multitaper"], IMAGES = ["Spectrogram", "Scalogram"];
const plots = { spectra: [], images: IMAGES.map(() => []) };
let stages = null, running = null;

const script = (src) =>
  new Promise((onload, reject) => {
    const onerror = () => reject(new Error("Bokeh's script did not load. Reload the page."));
    document.head.append(element("script", { src, onload, onerror }));
  });

const fields = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));
const source = (...names) => new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
const lettering = (part) => ({ [`${part}_text_font_style`]: "normal", [`${part}_text_font_size`]: "11px", [`${part}_text_color`]: SOFT });

function frame(title, across, up, height, more = {}) {
  const range = () => new Bokeh.Range1d({ start: 1, end: 2 });
  const plot = Bokeh.Plotting.figure({
    x_axis_label: across, y_axis_label: up, x_range: range(), y_range: range(), height, sizing_mode: "stretch_width",
    tools: "box_zoom,reset,save", toolbar_location: "above", toolbar_inner: true, outline_line_color: null,
    min_border_right: 12, ...more,
  });
  plot.toolbar.setv({ logo: null, autohide: true });
  for (const grid of plot.center) grid.grid_line_color = "#eef1f4";
  for (const axis of [...plot.left, ...plot.below]) {
    axis.setv({
      ...lettering("axis_label"), ...lettering("major_label"), axis_label_standoff: 2, axis_line_color: SOFT,
      major_tick_line_color: SOFT, major_tick_in: 0, major_tick_out: 3, minor_tick_line_color: null,
    });
  }
  return { plot, box: element("figure", {}, element("figcaption", {}, title)) };
}

function imageFrame(kind) {
  const logarithmic = kind === "Scalogram";
  const made = frame(kind, "Time (s)", "Frequency (Hz)", 150, { y_axis_type: logarithmic ? "log" : "linear" });
  const colours = new Bokeh.LinearColorMapper({ palette: Bokeh.Palettes.Viridis256, low: 0, high: 1, nan_color: "white" });
  const columns = ["image", "x", "y", "dw", "dh"], data = source(...columns);
  const bar = new Bokeh.ColorBar({ color_mapper: colours, width: 8, padding: 6, ...lettering("title"), ...lettering("major_label") });
  made.plot.image({ ...fields(...columns), source: data, color_mapper: colours });
  made.plot.add_layout(bar, "right");
  if (logarithmic) {
    const ticks = [0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10000];
    made.plot.left[0].setv({ ticker: new Bokeh.FixedTicker({ ticks }), formatter: new Bokeh.PrintfTickFormatter({ format: "%s" }) });
  }
  return { ...made, data, colours, bar };
}

function histogramFrame() {
  const made = frame("Histogram", "", "Samples (%)", 120), data = state.recordings.map(() => source("left", "right", "top"));
  for (const [index, bars] of data.entries()) {
    made.plot.quad({ ...fields("left", "right", "top"), bottom: 0, source: bars, fill_color: colourOf(index), fill_alpha: 0.55, line_color: null });
  }
  return { ...made, data };
}

function spectrumFrame(title) {
  const made = frame(title, "Frequency (Hz)", "", 155), data = state.recordings.map(() => source("x", "y"));
  for (const [index, line] of data.entries()) made.plot.line({ ...fields("x", "y"), source: line, line_color: colourOf(index) });
  made.box.className = "third";
  return { ...made, data };
}

async function shown(made) {
  $("plots").append(made.box);
  await Bokeh.Plotting.show(made.plot, made.box);
  return made;
}

// It yields between its parts, each of which holds up the page for a moment.
async function* build() {
  yield await script("bokeh.min.js");
  yield await script("bokeh-api.min.js");
  Bokeh.set_log_level("warn");
  yield (plots.histogram = await shown(histogramFrame()));
  for (const title of SPECTRA) yield plots.spectra.push(await shown(spectrumFrame(title)));
  for (const [kind, title] of IMAGES.entries()) {
    for (const _ of state.recordings) yield plots.images[kind].push(await shown(imageFrame(title)));
  }
}

// Loads Bokeh and makes the empty plots, once; before each part it awaits `turn`. A later caller can overtake an earlier.
export async function preparePlots(turn = () => {}) {
  stages ??= build();
  do {
    await turn();
    running = Promise.resolve(running).then(() => stages.next());
  } while (!(await running).done);
}

// A range that holds the finite ones of all the values.
function cover(range, lists, margin = 0) {
  let start = Infinity, end = -Infinity;
  for (const list of lists) {
    for (const value of list) if (Number.isFinite(value)) (start = Math.min(start, value)), (end = Math.max(end, value));
  }
  if (!(start < end)) [start, end] = [0, 1];
  end += margin * (end - start);
  range.setv({ start, end, reset_start: start, reset_end: end });
}

// `parts` has an entry for each recording: null where it lacks the channel or the stretch.
export function fillPlots(parts, floats, unit) {
  const { histogram, spectra, images } = plots, present = parts.filter(Boolean);
  const decibels = `dB re 1 ${unit || "unit"}²/Hz`, { ndarray } = Bokeh.require("core/util/ndarray");
  let at = 0;
  const take = (count) => floats.slice(at, (at += count));
  for (const [index, part] of parts.entries()) {
    const { edges = [], percents = [] } = part ?? {};
    histogram.data[index].data = { left: edges.slice(0, -1), right: edges.slice(1), top: percents };
    for (const [kind, { data }] of spectra.entries()) {
      const { step, count = 0 } = part?.spectra[kind] ?? {};
      data[index].data = { x: Float64Array.from({ length: count }, (_, bin) => (bin + 1) * step), y: take(count) };
    }
    for (const [kind, frames] of images.entries()) {
      const { plot, box, data, colours, bar } = frames[index];
      if ((box.hidden = !part)) continue;
      box.firstChild.textContent = IMAGES[kind] + (parts.length > 1 ? ` of ${state.recordings[index].name}` : "");
      const { shape, times: [left, right], frequencies: [bottom, top], colours: [low, high] } = part.images[kind];
      const image = ndarray(take(shape[0] * shape[1]), { dtype: "float32", shape });
      colours.setv({ low, high });
      bar.title = decibels;
      data.data = { image: [image], x: [left], y: [bottom], dw: [right - left], dh: [top - bottom] };
      cover(plot.x_range, present.map(({ span }) => span));
      cover(plot.y_range, [[Math.max(0, bottom), Math.min(top, part.top)]]);
    }
  }
  histogram.plot.below[0].axis_label = unit ? `Amplitude (${unit})` : "Amplitude";
  cover(histogram.plot.x_range, present.map(({ edges }) => edges));
  cover(histogram.plot.y_range, [[0], ...present.map(({ percents }) => percents)], 0.05);
  spectra[0].plot.left[0].axis_label = decibels;
  for (const { plot } of spectra) {
    cover(plot.x_range, [[0], present.map(({ top }) => top)]);
    cover(plot.y_range, spectra.flatMap(({ data }) => data.map((own) => own.data.y)), 0.05);
  }
}
