// The black area: one picture, with its letters, captions, colour bar and the value pointed at.

import { h, redraw, setChildren } from "../dom.js";
import { significant } from "../format.js";
import { colourBar } from "./colour-bar.js";
import { hasFit, isLong, KINDS, lacking } from "./kinds.js";
import { slicePosition } from "./orientation.js";
import { letters, mapPicture } from "./picture.js";

function valueAt(slice, name, pixel) {
  const [x, y] = slice.view.shown(...pixel);
  const i = y * slice.columns + x;
  const { label, format, unit, unmasked } = KINDS[name];
  const value = slice.maps[name]?.[i];
  if (value === undefined) return "";
  if (Number.isNaN(value)) return "Not solved";
  if (!unmasked && isLong(slice, i))
    return `T2 long (over ${significant(slice.layout.long_t2_above_ms)} ms)`;
  if (!unmasked && !hasFit(slice, i)) return "No valid fit";
  const spread = name === "t2" && slice.maps.t2_sd ? ` ± ${format(slice.maps.t2_sd[i])}` : "";
  const stage = slice.layout.finished ? "" : " (provisional)";
  return `${label} ${format(value)}${spread} ${unit}${stage}`;
}

function captions(slice, name, slices) {
  const { index, layout, maps } = slice;
  const [phase, read] = layout.pixel_mm.map(significant);
  const repetition = layout.repetition > 0 && ` · repetition ${layout.repetition + 1}`;
  const lacksLong = name === "t2" && layout.finished && !maps.long_t2;
  return [
    h(
      "div.corner.first",
      h("div", `Slice ${index + 1} of ${slices}`, repetition),
      slicePosition(layout),
    ),
    h(
      "div.corner.last",
      lacksLong && h("div", "From an earlier version: long T2 is black"),
      h("div.voxel", `${read} × ${phase} × ${significant(layout.thickness_mm)} mm`),
    ),
  ];
}

/** `heading` tells it from others beside it. */
export function mapStage(slices, heading) {
  const picture = mapPicture();
  const [edges, corners, zoomed] = [h("div"), h("div"), h("div.corner.zoom")];
  const readout = h("output.corner.readout", { "aria-label": "Value under the pointer" });
  const message = h("div.message");
  const bar = colourBar();
  picture.frame.append(edges, corners, zoomed, readout, message);
  const attributes = { tabindex: 0, role: "application", "aria-label": "Map" };
  attributes["aria-description"] = "Press the question mark for a list of keys.";
  const title = heading && h("div.heading", heading);
  const element = h("div.stage", attributes, title, picture.frame, bar.element);

  const showMessage = (text) => redraw(message, text, () => text && h("span", text));

  function showMap(slice, name, window, caveat) {
    picture.paint(slice, name, window);
    bar.show(slice, name, window);
    redraw(edges, slice.view, () => letters(slice));
    setChildren(corners, captions(slice, name, slices));
    showMessage(slice.maps[name] ? caveat : lacking(name));
  }

  function showValue(slice, name, pixel) {
    const lines = pixel && [valueAt(slice, name, pixel), `column ${pixel[0]}, row ${pixel[1]}`];
    redraw(readout, lines, () => lines && [h("b", lines[0]), h("div", lines[1])]);
  }

  function look(camera) {
    picture.look(camera);
    zoomed.textContent = camera.zoom > 1 ? `Zoom ${camera.zoom.toFixed(1)}×` : "";
  }

  return { element, picture, showMap, showValue, showMessage, look };
}
