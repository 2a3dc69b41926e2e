// Turns the pointer, the wheel and keys into the viewer's commands.

const WHEEL_STEP_PX = 40;
const WINDOW_DRAG_PX = 200;
const SLICE_STEPS = {
  ArrowUp: -1,
  ArrowLeft: -1,
  PageUp: -1,
  Home: -Infinity,
  ArrowDown: 1,
  ArrowRight: 1,
  PageDown: 1,
  End: Infinity,
};
const CURSOR_STEPS = {
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
};

export const KEY_HELP =
  "Wheel or arrows: slice · Digits: map · Right drag: window · Shift + arrows: cursor · " +
  "Enter: start or end region";

function listenToPointer({ element, picture }, commands) {
  function fractions({ clientX, clientY }) {
    const { left, top, width, height } = picture.getBoundingClientRect();
    return [(clientX - left) / width, (clientY - top) / height];
  }

  picture.addEventListener("pointerdown", (event) => {
    picture.setPointerCapture(event.pointerId);
    commands.pointAt(fractions(event));
    if (event.button === 0) commands.startRegion();
  });
  picture.addEventListener("pointermove", (event) => {
    const [right, down] = [event.movementX / WINDOW_DRAG_PX, event.movementY / WINDOW_DRAG_PX];
    if (event.buttons === 2) commands.adjustWindow(Math.exp(right), down);
    else commands.pointAt(fractions(event));
  });
  picture.addEventListener("pointerup", commands.endRegion);
  picture.addEventListener("pointercancel", commands.dropRegion);
  // A finger leaves when it lifts, which is when its value is read.
  picture.addEventListener(
    "pointerleave",
    (event) => event.pointerType === "touch" || commands.pointAt(null),
  );
  element.addEventListener("contextmenu", (event) => event.preventDefault());
}

function listenToWheel(element, commands) {
  let travel = 0; // a touchpad sends many small steps
  function onWheel(event) {
    if (event.ctrlKey) return;
    event.preventDefault();
    travel += event.deltaY;
    if (Math.abs(travel) < WHEEL_STEP_PX && event.deltaMode === WheelEvent.DOM_DELTA_PIXEL) return;
    commands.stepSlice(Math.sign(travel));
    travel = 0;
  }
  element.addEventListener("wheel", onWheel, { passive: false });
}

function commandFor({ key, shiftKey, target }, commands) {
  if (shiftKey && key in CURSOR_STEPS) return () => commands.moveCursor(CURSOR_STEPS[key]);
  if (key in SLICE_STEPS) return commands.stepSlice && (() => commands.stepSlice(SLICE_STEPS[key]));
  if (/^[1-9]$/.test(key)) return () => commands.chooseMap(Number(key) - 1);
  if (key === "Enter") return !target.matches("button") && commands.toggleRegion;
  return key === "Escape" && commands.dropRegion;
}

/** Keys work anywhere in `viewer` but its fields. Without `stepSlice`, the page scrolls as usual. */
export function listen(viewer, stage, commands) {
  listenToPointer(stage, commands);
  if (commands.stepSlice) listenToWheel(stage.element, commands);
  viewer.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input")) return;
    const command = commandFor(event, commands);
    if (!command) return;
    event.preventDefault();
    command();
  });
}
