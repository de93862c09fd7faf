// Brain maps of the second under the slider.

import { $, SOFT, ask, captionOf, clamp, colourOf, element, figures, newest, prepare, state } from "./common.js";

const BAND_COLOURS = ["#4477aa", "#66ccee", "#228833", "#ccbb44", "#ee6677"];
const WIDTH = 130, HEIGHT = 144, RADIUS = 52, CENTRE = [65, 62], BAR_TOP = 121;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });
let shown = null;

const brief = (value) => (value && value < 0.01 ? value.toExponential(0) : COMPACT.format(value).replace("K", "k"));

export const loadMaps = newest($("maps"), async (signal) => {
  const question = { ...state.switches, start: state.moment, interpolation: $("interpolation").value };
  if (JSON.stringify(question) === shown) return;
  const { heads, palette, floats } = await ask("maps", question, signal);
  let at = 0;
  const parts = heads.flatMap((head, index) => {
    const heading = element("h3", { style: `color: ${colourOf(index)}` }, captionOf(head));
    if (head.error) return [heading, element("p", { className: "warning" }, `No maps: ${head.error}`)];
    const take = () => floats.subarray(at, (at += head.size ** 2));
    const maps = [...head.bands.map((band) => bandMap(head, band, take(), palette)), dominantMap(head, take())];
    return [heading, element("div", { className: "heads" }, ...maps, sharesChart(head.bands))];
  });
  $("heads").replaceChildren(...parts);
  $("moment-text").value = `${question.start} to ${question.start + 1} s`;
  shown = JSON.stringify(question);
});

function captioned(caption, draw) {
  const canvas = element("canvas", { role: "img", ariaLabel: caption });
  // Finer than needed, since the style sheet scales it.
  draw(prepare(canvas, WIDTH, HEIGHT, 2 * devicePixelRatio));
  return element("figure", {}, element("figcaption", {}, caption), canvas);
}

function bandMap(head, { name, edges, range }, image, palette) {
  return captioned(`${name} ${edges.map((edge) => figures(edge)).join("–")} Hz`, (context) => {
    const [low, high] = range ?? [0, 0], last = palette.length - 1;
    const shade = (value) => (high > low ? clamp((value - low) / (high - low), 0, 1) : 0);
    drawHead(context, head, image, (value) => palette[Math.round(shade(value) * last)]);
    if (!range) return;
    const left = CENTRE[0] - RADIUS, gradient = context.createLinearGradient(left, 0, left + 2 * RADIUS, 0);
    for (const [index, colour] of palette.entries()) gradient.addColorStop(index / last, colour);
    context.fillStyle = gradient;
    context.fillRect(left, BAR_TOP, 2 * RADIUS, 6);
    context.fillStyle = SOFT;
    for (const [text, align, across] of [[brief(low), "left", left], [`${brief(high)} µV²`, "right", left + 2 * RADIUS]]) {
      context.textAlign = align;
      context.fillText(text, across, BAR_TOP + 15);
    }
  });
}

function dominantMap(head, image) {
  return captioned("dominant band", (context) => drawHead(context, head, image, (band) => BAND_COLOURS[band]));
}

// Its legend serves the map of the dominant band too.
function sharesChart(bands) {
  return captioned("shares", (context) => {
    const centre = [CENTRE[0], 39];
    let angle = -Math.PI / 2;
    for (const [index, { name, share }] of bands.entries()) {
      const down = 84 + 13 * index;
      context.fillStyle = BAND_COLOURS[index];
      context.beginPath();
      context.moveTo(...centre);
      context.arc(...centre, 34, angle, (angle += 2 * Math.PI * share));
      context.fill();
      context.fillRect(12, down - 5, 9, 9);
      Object.assign(context, { fillStyle: SOFT, textAlign: "left" }).fillText(name, 26, down);
      Object.assign(context, { textAlign: "right" }).fillText(`${Math.round(100 * share)} %`, 116, down);
    }
  });
}

function drawHead(context, { size, electrodes, outline }, image, colourAt) {
  const pixels = new ImageData(size, size), bytes = new DataView(pixels.data.buffer);
  for (const [index, value] of image.entries()) {
    if (!Number.isNaN(value)) bytes.setUint32(4 * index, parseInt(`${colourAt(value).slice(1)}ff`, 16));
  }
  const picture = new OffscreenCanvas(size, size);
  picture.getContext("2d").putImageData(pixels, 0, 0);
  context.save();
  context.translate(...CENTRE);
  context.scale(RADIUS, -RADIUS);
  context.drawImage(picture, -1, -1, 2, 2);
  Object.assign(context, { strokeStyle: "#1c2530", lineWidth: 1.3 / RADIUS, lineJoin: "round" });
  for (const line of outline) {
    context.beginPath();
    for (const point of line) context.lineTo(...point);
    context.stroke();
  }
  const dot = (electrodes.length > 70 ? 0.55 : 1.3) / RADIUS;
  Object.assign(context, { fillStyle: "#111", strokeStyle: "#fffa", lineWidth: dot * 0.8 });
  for (const point of electrodes) {
    context.beginPath();
    context.arc(...point, dot, 0, 2 * Math.PI);
    context.stroke();
    context.fill();
  }
  context.restore();
}
