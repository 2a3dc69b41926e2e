// The cursor on the map, what is selected, and the region that is being drawn, moved or reshaped.

import * as geometry from "./geometry.js";

const { bounds, contains, distance, handles, middle, onMap } = geometry;

/** `current()` gives the slice on show. All points are in the saved maps. */
export function regionEditor(scan, store, current, onChange) {
  let cursor = null;
  let byKeyboard = false;
  let pixel = null;
  let selected = null;
  let gesture = null; // `{region, shape, points, follow}`; a new outline has no region

  const onSlice = () => store.all().filter(({ slice }) => slice === current()?.index);
  const region = () => (onSlice().includes(selected) ? selected : null);
  const sizes = [scan.columns, scan.rows];
  const pixelAt = (point) =>
    point.map((at, axis) => Math.max(0, Math.min(sizes[axis] - 1, Math.round(at))));
  const isOnMap = (point) => distance(point, onMap(point, scan)) === 0;

  function select(chosen, place = null) {
    [selected, pixel] = [chosen, place];
    onChange();
  }

  /** `{region, handle}`: a handle of the selected region within `reach`, or the smallest region. */
  function hit(point, reach = 0) {
    const gaps = region() ? handles(selected).map((place) => distance(place, point)) : [];
    const gap = Math.min(...gaps);
    if (gap < reach && gap < distance(point, middle(selected.points)))
      return { region: selected, handle: gaps.indexOf(gap) };
    const size = ({ points }) => distance(...bounds(points));
    const around = onSlice().filter((outline) => contains(outline, point));
    return { region: around.sort((a, b) => size(a) - size(b))[0] };
  }

  function startDrawing(shape, start) {
    if (!current()?.layout.finished || !isOnMap(start)) return;
    const track = [start];
    const follow = (point) => (track.push(onMap(point, scan)), geometry.traced(shape, track));
    gesture = { shape, points: [start, start], follow };
  }

  function startEditing({ region, handle }, start) {
    const { shape, points } = region;
    function follow(point) {
      const by = [point[0] - start[0], point[1] - start[1]];
      if (handle === undefined) return geometry.moved({ points }, by, scan);
      return geometry.reshaped({ shape, points }, handle, by, scan);
    }
    gesture = { region, shape, points, follow };
    select(region);
  }

  function pointAt(point, keyboard = false) {
    cursor = point && isOnMap(point) ? pixelAt(point) : null;
    byKeyboard = keyboard;
    if (point && gesture) gesture.points = gesture.follow(point);
    onChange();
  }

  /** The keyboard's cursor draws from the corner of its pixel. */
  const corner = (point) => point.map((at) => at - 0.5);

  function moveCursor(by) {
    const from = cursor ?? pixel ?? sizes.map((size) => Math.floor(size / 2));
    [cursor, byKeyboard] = [pixelAt([from[0] + by[0], from[1] + by[1]]), true];
    if (gesture) gesture.points = gesture.follow(corner(cursor));
    select(null, cursor);
    return cursor;
  }

  function save(shape, exact, target) {
    const points = exact.map((point) => point.map((at) => Math.round(100 * at) / 100));
    if (geometry.pixelsInside({ shape, points }).next().done) return;
    if (target) store.change(target, { points });
    else select(store.add({ slice: current().index, shape, points }));
  }

  function finish() {
    const ended = gesture;
    gesture = null;
    if (ended) save(ended.shape, ended.points, ended.region);
    onChange();
  }

  function cancel() {
    gesture = null;
    onChange();
  }

  /** A click selects a region, and a second one the pixel in it. */
  function pick(point) {
    const under = hit(point).region;
    if (under && under !== selected) select(under);
    else select(null, isOnMap(point) ? pixelAt(point) : null);
  }

  function selectNext() {
    const all = onSlice();
    select(all[(all.indexOf(selected) + 1) % all.length]);
  }

  /** What to draw on the slice: `{shape, points, region, isSelected}`. */
  function marks() {
    const drawn = onSlice().map((one) => ({
      ...(gesture?.region === one ? gesture : one),
      region: one,
      isSelected: one === selected,
      isChanging: gesture?.region === one,
    }));
    const boxes = [pixel, byKeyboard && cursor].filter(Boolean).map((place) => ({
      shape: "rectangle",
      points: [corner(place), place.map((at) => at + 0.5)],
      isPixel: true,
    }));
    return [...drawn, ...(gesture && !gesture.region ? [gesture] : []), ...boxes];
  }

  const adjust = (how) => (by) =>
    region() && save(selected.shape, how(selected, by, scan), selected);
  return {
    ...{ hit, startDrawing, startEditing, pointAt, moveCursor, finish, cancel, pick, marks },
    ...{ select, selectNext, region },
    pixel: () => pixel,
    cursor: () => cursor ?? pixel,
    move: adjust(geometry.moved),
    grow: adjust(geometry.grown),
    escape: () => (gesture ? cancel() : select(null)),
    toggleDrawing: (shape) => (gesture ? finish() : cursor && startDrawing(shape, corner(cursor))),
  };
}
