// The review's list of ICA components, each with its map, spectrum and time course.

import { $, SOFT, ask, element, newest, prepare, state } from "./common.js";
import { decide } from "./review.js";

const WIDTH = 310, HEIGHT = 34, SPECTRUM_WIDTH = 90;
let listed = [];

function mapOf(values, size) {
  const canvas = element("canvas", { width: size || 1, height: size || 1 }), context = canvas.getContext("2d");
  for (const [index, value] of values.entries()) {
    const pale = 255 * (1 - 0.85 * Math.abs(value));
    context.fillStyle = Number.isNaN(value) ? "#0000" : value > 0 ? `rgb(235 ${pale * 0.92} ${pale * 0.92})` : `rgb(${pale * 0.92} ${pale * 0.92} 235)`;
    context.fillRect(index % size, size - 1 - Math.floor(index / size), 1, 1);
  }
  return canvas;
}

function curvesOf({ spectrum, trace }, hertz) {
  const canvas = element("canvas", { title: `The spectrum up to ${hertz.at(-1)} Hz, with a line at 10 Hz; the largest seconds` });
  const context = prepare(canvas, WIDTH, HEIGHT);
  context.fillStyle = "#d9dee4";
  context.fillRect((SPECTRUM_WIDTH * (10 - hertz[0])) / (hertz.at(-1) - hertz[0]), 0, 1, HEIGHT);
  for (const [values, left, width] of [[spectrum, 0, SPECTRUM_WIDTH], [trace, SPECTRUM_WIDTH + 12, WIDTH - SPECTRUM_WIDTH - 12]]) {
    const low = Math.min(...values), range = Math.max(...values) - low || 1;
    context.beginPath();
    values.forEach((value, index) => context.lineTo(left + (width * index) / (values.length - 1), (HEIGHT - 2) * (1 - (value - low) / range) + 1));
    Object.assign(context, { strokeStyle: SOFT, lineWidth: 0.8 }).stroke();
  }
  return canvas;
}

const decisionOn = (number) => state.review?.decisions.find((own) => own.kind === "component" && own.number === number);

export function tickComponents() {
  for (const [number, { box, removed }] of listed.entries()) box.checked = decisionOn(number) ? decisionOn(number).table.remove ?? true : removed;
}

export const loadComponents = newest($("components"), async (signal) => {
  if (!$("components").open || !state.review?.components) return;
  const { components, size, hertz, floats } = await ask("components", {}, signal);
  listed = components.map((component, number) => {
    const box = element("input", { type: "checkbox", ariaLabel: `Remove component ${number}` });
    box.onchange = () => {
      const remove = box.checked;
      decide(() => {
        const own = decisionOn(number), wanted = !own || remove !== component.removed;
        return { remove: own ? [[own.kind, own.table]] : [], add: wanted ? [["component", { number, remove }]] : [] };
      });
    };
    const map = mapOf(floats.subarray(number * size * size, (number + 1) * size * size), size);
    const text = element("div", {}, ...component.lines.map((line) => element("div", {}, line)));
    const row = element("label", { className: "component" }, element("b", {}, box, number), map, text, curvesOf(component, hertz));
    return { ...component, box, row };
  });
  $("component-list").replaceChildren(...listed.map(({ row }) => row));
  tickComponents();
});
