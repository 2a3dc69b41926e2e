// Turns the mouse, fingers and the wheel on a stage into the viewer's commands.

import { distance, middle } from "../regions/geometry.js";
import { fromFractions } from "./picture.js";

const WHEEL_STEP_PX = 40;
const WHEEL_DOUBLING_PX = 150;
const WINDOW_DRAG_PX = 200;
const CLICK_PX = { mouse: 3, touch: 8 }; // a press that strays less is a click
const REACH_PX = { mouse: 8, touch: 20 }; // of a handle

/** `viewer` has `{editor, camera, tool, slice, adjustWindow}`. */
export function listenToPointer({ picture: { frame, element } }, viewer) {
  const { editor, camera } = viewer;
  const down = new Map(); // where each pointer that is down was last
  let press = null; // `{start, device, mode}`, with no mode until it has moved

  const placeOf = ({ clientX, clientY }) => [clientX, clientY];
  const deviceOf = (event) => (event.pointerType === "touch" ? "touch" : "mouse");

  function fractions([x, y]) {
    const { left, top, width, height } = element.getBoundingClientRect();
    return [(x - left) / width, (y - top) / height];
  }

  const pointOf = (place) => fromFractions(viewer.slice(), fractions(place));

  function hit(place, device) {
    const point = pointOf(place);
    return editor.hit(point, distance(point, pointOf([place[0] + REACH_PX[device], place[1]])));
  }

  function pan(from, to) {
    const [a, b] = [fractions(from), fractions(to)];
    camera.panBy([a[0] - b[0], a[1] - b[1]]);
  }

  function pinch(before, after) {
    pan(middle(before), middle(after));
    camera.zoomBy(distance(...after) / (distance(...before) || 1), fractions(middle(after)));
  }

  function beginDrag({ start, device }, { shiftKey }) {
    if (viewer.tool() === "pan") return "pan";
    const target = hit(start, device);
    if (target.region && !shiftKey) editor.startEditing(target, pointOf(start));
    else editor.startDrawing(viewer.tool(), pointOf(start));
    return "region";
  }

  function hover(place) {
    const { region, handle } = hit(place, "mouse");
    const onRegion = handle === undefined ? region && "move" : "pointer";
    frame.style.cursor = viewer.tool() === "pan" ? "grab" : (onRegion ?? "");
    editor.pointAt(pointOf(place));
  }

  frame.addEventListener("pointerdown", (event) => {
    if (!viewer.slice()) return;
    frame.setPointerCapture(event.pointerId);
    down.set(event.pointerId, placeOf(event));
    const mode = down.size > 1 ? "pinch" : [null, "pan", "window"][event.button];
    press = { start: placeOf(event), device: deviceOf(event), mode };
    if (mode) editor.cancel();
    if (mode === "pan") event.preventDefault(); // or the middle button scrolls the page
  });

  frame.addEventListener("pointermove", (event) => {
    const [from, to, before] = [down.get(event.pointerId), placeOf(event), [...down.values()]];
    if (!from) return viewer.slice() && hover(to);
    if (!press.mode && distance(press.start, to) < CLICK_PX[press.device]) return;
    down.set(event.pointerId, to);
    press.mode ??= beginDrag(press, event);
    const [right, lower] = to.map((at, axis) => (at - from[axis]) / WINDOW_DRAG_PX);
    if (press.mode === "region") editor.pointAt(pointOf(to));
    if (press.mode === "pan") pan(from, to);
    if (press.mode === "window") viewer.adjustWindow(Math.exp(right), lower);
    if (press.mode === "pinch" && down.size === 2) pinch(before, [...down.values()]);
  });

  frame.addEventListener("pointerup", (event) => {
    if (!down.delete(event.pointerId)) return;
    if (press.mode === "region") editor.finish();
    if (press.mode) return;
    editor.pointAt(pointOf(press.start));
    editor.pick(pointOf(press.start));
  });
  frame.addEventListener("pointercancel", (event) => {
    down.delete(event.pointerId);
    editor.cancel();
  });
  // A finger leaves when it lifts, which is when its value is read.
  frame.addEventListener("pointerleave", (event) => {
    if (deviceOf(event) !== "touch") editor.pointAt(null);
  });
  frame.addEventListener("contextmenu", (event) => event.preventDefault());

  /** A touchpad's pinch comes as the wheel with Ctrl. */
  function zoom(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const isFine = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
    const travel = isFine ? event.deltaY : WHEEL_STEP_PX * event.deltaY;
    camera.zoomBy(2 ** (-travel / WHEEL_DOUBLING_PX), fractions(placeOf(event)));
  }
  frame.addEventListener("wheel", zoom, { passive: false });
}

export function stepWithWheel(element, stepSlice) {
  let travel = 0; // a touchpad sends many small steps
  function onWheel(event) {
    if (event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    travel += event.deltaY;
    if (Math.abs(travel) < WHEEL_STEP_PX && event.deltaMode === WheelEvent.DOM_DELTA_PIXEL) return;
    stepSlice(Math.sign(travel));
    travel = 0;
  }
  element.addEventListener("wheel", onWheel, { passive: false });
}
