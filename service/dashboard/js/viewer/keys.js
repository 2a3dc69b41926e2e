// Turns keys into the viewer's commands, and lists them.

import { h } from "../dom.js";
import { tell } from "../shell/dialog.js";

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
const [UP, DOWN, LEFT, RIGHT] = [
  [0, -1],
  [0, 1],
  [-1, 0],
  [1, 0],
];
const ARROWS = { ArrowUp: UP, ArrowDown: DOWN, ArrowLeft: LEFT, ArrowRight: RIGHT };
const PANS = { w: UP, s: DOWN, a: LEFT, d: RIGHT };
const COMMANDS = {
  "+": "zoomIn",
  "=": "zoomIn",
  "-": "zoomOut",
  0: "fit",
  f: "fullScreen",
  m: "mosaic",
  r: "nextRegion",
  "?": "help",
  delete: "removeRegion",
  backspace: "removeRegion",
  escape: "escape",
};

const HELP = [
  ["Change slice", "Wheel, or the slider", "Arrows, Home, End"],
  ["Change map", "The tabs", "1 to 7"],
  ["Set the window", "Right drag", "The two fields"],
  ["Zoom", "Ctrl + wheel, or pinch", "+, − and 0"],
  ["Pan", "Middle drag, two fingers, or the Pan tool", "W, A, S, D"],
  ["Mosaic, full screen", "Their buttons", "M, F"],
  ["Choose a pixel", "Click", "Shift + arrows"],
  ["Draw a region", "Drag; with Shift inside another", "Enter, Shift + arrows, Enter"],
  ["Select a region", "Click it, or its row", "R"],
  ["Move it", "Drag it", "Ctrl + arrows"],
  ["Reshape it", "Drag a handle", "Ctrl + Shift + arrows"],
  ["Remove it", "× in its row", "Delete"],
];

export function showHelp() {
  const row = (tag, cells) => h("tr", ...cells.map((text) => h(tag, text)));
  const head = h("thead", row("th", ["To", "Pointer", "Keyboard"]));
  const body = h("tbody", ...HELP.map((cells) => row("td", cells)));
  tell("Using the viewer", h("table.help", head, body));
}

function commandFor({ key, shiftKey, ctrlKey, metaKey, target }, commands) {
  const [arrow, letter] = [ARROWS[key], key.toLowerCase()];
  if (ctrlKey || metaKey)
    return arrow && (() => (shiftKey ? commands.growRegion : commands.moveRegion)(arrow));
  if (shiftKey && arrow) return () => commands.moveCursor(arrow);
  if (key in SLICE_STEPS) return commands.stepSlice && (() => commands.stepSlice(SLICE_STEPS[key]));
  if (/^[1-9]$/.test(key)) return () => commands.chooseMap(Number(key) - 1);
  if (letter in PANS) return () => commands.pan(PANS[letter]);
  if (key === "Enter") return !target.matches("button, a") && commands.toggleDrawing;
  return commands[COMMANDS[letter]];
}

/** Keys work anywhere in `viewer` but its fields. Without `stepSlice`, the page scrolls as usual. */
export function listenToKeys(viewer, commands) {
  viewer.addEventListener("keydown", (event) => {
    const command = !event.altKey && !event.target.matches("input") && commandFor(event, commands);
    if (!command) return;
    event.preventDefault();
    command();
  });
}
