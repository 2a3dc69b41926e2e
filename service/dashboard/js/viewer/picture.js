// A map at its true shape, as large as its frame allows, with the regions on it.

import { h, redraw, svg } from "../dom.js";
import { bounds, handles, svgPath } from "../regions/geometry.js";
import { colourScale, paintMap } from "./colours.js";
import { edgeLetters } from "./orientation.js";

export const aspect = ({ rows, columns, view }) =>
  (columns * view.pixel_mm[1]) / (rows * view.pixel_mm[0]);

/** From a point of the saved maps to fractions of the picture. */
export function toFractions({ view, rows, columns }, point) {
  const [x, y] = view.shown(...point);
  return [(x + 0.5) / columns, (y + 0.5) / rows];
}

export const fromFractions = ({ view, rows, columns }, [x, y]) =>
  view.stored(x * columns - 0.5, y * rows - 0.5);

export const letters = (slice) =>
  Object.entries(edgeLetters(slice.view)).map(([edge, text]) => h(`span.letter.${edge}`, text));

function placed(element, [x, y]) {
  Object.assign(element.style, { left: `${100 * x}%`, top: `${100 * y}%` });
  return element;
}

function tag({ label, tone, points }) {
  const [[left, top], [right, bottom]] = bounds(points);
  const side = top < 0.06 ? "below" : "above";
  const place = [(left + right) / 2, side === "below" ? Math.min(bottom, 0.94) : top];
  const element = placed(h(`span.tag.${side}.${tone}`, label), place);
  element.style.setProperty("--along", place[0]); // so that it stays within the picture
  return element;
}

export function mapPicture(canvasClass = "map") {
  const canvas = h(`canvas.${canvasClass}`);
  const overlay = svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" });
  const labels = h("div");
  const element = h("div.picture", canvas, overlay, labels);

  function paint(slice, name, window) {
    element.style.setProperty("--aspect", aspect(slice));
    paintMap(canvas, slice, name, colourScale(name, window));
  }

  /** `marks` are outlines, with an optional `label`, `tone` and `hasHandles`. */
  function mark(slice, marks) {
    const turn = (points) => points.map((point) => toFractions(slice, point));
    const shown = marks.map(({ shape, points, label, tone = "plain", hasHandles }) => ({
      ...{ shape, label, tone },
      points: turn(points),
      grips: hasHandles ? turn(handles({ shape, points })) : [],
    }));
    const lines = ({ shape, points, tone }) =>
      ["halo", `line ${tone}`].map((c) => svg("path", { d: svgPath(shape, points), class: c }));
    redraw(overlay, shown, () => shown.map(lines));
    redraw(labels, shown, () =>
      shown.map((one) => [one.label && tag(one), one.grips.map((at) => placed(h("i.handle"), at))]),
    );
  }

  function look({ zoom, centre: [x, y] }) {
    for (const [name, value] of Object.entries({ zoom, x, y }))
      element.style.setProperty(`--${name}`, value);
  }

  return { frame: h("div.frame", element), element, paint, mark, look };
}
