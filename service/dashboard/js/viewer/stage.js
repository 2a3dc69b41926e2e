// The black area: the map at its true shape, the letters and captions around it, and the marks on it.

import { h, redraw, setChildren, svg } from "../dom.js";
import { significant } from "../format.js";
import { colourBar } from "./colour-bar.js";
import { colourScale, paintMap } from "./colours.js";
import { hasFit, KINDS } from "./kinds.js";
import { edgeLetters, slicePosition } from "./orientation.js";

function valueAt(slice, name, [x, y]) {
  const i = Math.floor(y) * slice.columns + Math.floor(x);
  const { label, format, unit, unmasked } = KINDS[name];
  const value = slice.maps[name][i];
  if (Number.isNaN(value)) return "Not solved";
  if (!unmasked && !hasFit(slice, i)) return "No valid fit";
  const spread = name === "t2" && slice.maps.t2_sd ? ` ± ${format(slice.maps.t2_sd[i])}` : "";
  const stage = slice.layout.finished ? "" : " (provisional)";
  return `${label} ${format(value)}${spread} ${unit}${stage}`;
}

function captions({ index, layout }, slices) {
  const [phase, read] = layout.pixel_mm.map(significant);
  const repetition = layout.repetition > 0 && ` · repetition ${layout.repetition + 1}`;
  return [
    h(
      "div.corner.first",
      h("div", `Slice ${index + 1} of ${slices}`, repetition),
      slicePosition(layout),
    ),
    h("div.corner.last", `${read} × ${phase} × ${significant(layout.thickness_mm)} mm`),
  ];
}

export function mapStage(slices) {
  const canvas = h("canvas.map");
  const overlay = svg("svg", { preserveAspectRatio: "none" });
  const [letters, labels, corners] = [h("div"), h("div"), h("div")];
  const readout = h("output.corner.readout", { "aria-label": "Value under the pointer" });
  const message = h("div.message");
  const bar = colourBar();
  const picture = h("div.picture", canvas, overlay, labels, letters, message);
  const attributes = {
    tabindex: 0,
    role: "application",
    "aria-label": "Map",
    "aria-describedby": "keys",
  };
  const element = h(
    "div.stage",
    attributes,
    h("div.frame", picture),
    bar.element,
    corners,
    readout,
  );

  function showMap(slice, name, window) {
    const [height, width] = [
      slice.rows * slice.view.pixel_mm[0],
      slice.columns * slice.view.pixel_mm[1],
    ];
    picture.style.setProperty("--aspect", width / height);
    overlay.setAttribute("viewBox", `0 0 ${slice.columns} ${slice.rows}`);
    paintMap(canvas, slice, name, colourScale(name, window));
    bar.show(name, window);
    redraw(letters, edgeLetters(slice.view), (edges) =>
      Object.entries(edges).map(([edge, text]) => h(`span.letter.${edge}`, text)),
    );
    redraw(corners, slice.index, () => captions(slice, slices));
  }

  /** `outlines` are `{path, number, corner}`, in pixels of the map. */
  function showOutlines(slice, outlines) {
    setChildren(
      overlay,
      outlines.map(({ path }) => ["halo", "line"].map((c) => svg("path", { d: path, class: c }))),
    );
    setChildren(
      labels,
      outlines
        .filter(({ number }) => number)
        .map(({ number, corner: [x, y] }) => {
          const label = h("span.region-number", number);
          Object.assign(label.style, {
            left: `${(100 * x) / slice.columns}%`,
            top: `${(100 * y) / slice.rows}%`,
          });
          return label;
        }),
    );
  }

  function showValue(slice, name, point) {
    const isInside = point && point[0] < slice.columns && point[1] < slice.rows;
    if (!isInside) return setChildren(readout, null);
    const [column, row] = slice.view.stored(...point.map(Math.floor));
    const place = `column ${column}, row ${row}`;
    return setChildren(readout, [h("b", valueAt(slice, name, point)), h("div", place)]);
  }

  const showMessage = (text) => redraw(message, text, () => text && h("span", text));
  return { element, picture, showMap, showOutlines, showValue, showMessage };
}
