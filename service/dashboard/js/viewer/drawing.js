// The cursor on the map, and the region that is being drawn with it.

import { segmented } from "../dom.js";
import { measure, outline, SHAPES } from "./regions.js";

const within = (value, size) => Math.max(0, Math.min(size - 1e-6, value));

/** `current()` gives the slice on show; `onRegion` takes each measured region. */
export function drawing(scan, current, onRegion, onChange) {
  const shapes = segmented("Region shape", SHAPES, choose);
  let shape;
  let cursor = null;
  let byKeyboard = false;
  let points = null;
  const shown = () => current() ?? scan;

  function choose(chosen) {
    shape = chosen;
    shapes.press(shape);
  }

  function moveTo(point) {
    const { rows, columns } = shown();
    cursor = point && [within(point[0], columns), within(point[1], rows)];
    if (cursor) points?.push(cursor);
    onChange();
  }

  function pointAt(fractions) {
    const { rows, columns } = shown();
    byKeyboard = false;
    moveTo(fractions && [fractions[0] * columns, fractions[1] * rows]);
  }

  function moveCursor([right, down]) {
    const { rows, columns } = shown();
    const [x, y] = (cursor ?? [columns / 2, rows / 2]).map(Math.floor);
    byKeyboard = true;
    moveTo([x + right, y + down]);
  }

  function startRegion() {
    if (cursor && current()?.layout.finished) points = [cursor];
  }

  function dropRegion() {
    points = null;
    onChange();
  }

  function endRegion() {
    const region = points?.length > 1 && measure(current(), outline(shape, points));
    if (region?.pixels) onRegion(region);
    dropRegion();
  }

  /** The unfinished region, and the pixel that the keyboard's cursor is on. */
  function outlines() {
    const box = byKeyboard && cursor && outline("rectangle", [cursor, cursor.map((at) => at + 1)]);
    return [points && outline(shape, points), box].filter(Boolean);
  }

  choose("ellipse");
  const toggleRegion = () => (points ? endRegion() : startRegion());
  const commands = { pointAt, moveCursor, startRegion, endRegion, dropRegion, toggleRegion };
  return { element: shapes.element, commands, outlines, cursor: () => cursor };
}
