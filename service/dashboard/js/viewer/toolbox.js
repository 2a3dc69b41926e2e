// The column of tools beside the picture.

import { h } from "../dom.js";
import { SHAPES } from "../regions/geometry.js";
import { iconButton } from "./icons.js";

export function toolbox(commands) {
  let tool;
  const tools = Object.entries({ ...SHAPES, pan: "Pan" }).map(([name, label]) =>
    Object.assign(
      iconButton(name, label, () => choose(name)),
      { value: name },
    ),
  );
  const action = (name, label, key) =>
    commands[name] && iconButton(name, label, () => commands[name](), key);
  const zooms = [
    action("zoomIn", "Zoom in", "+"),
    action("zoomOut", "Zoom out", "−"),
    action("fit", "Whole picture", "0"),
  ];
  const mosaic = action("mosaic", "Mosaic", "M");
  const fullScreen = action("fullScreen", "Full screen", "F");

  function choose(name) {
    tool = name;
    for (const one of tools) one.ariaPressed = one.value === name;
  }

  function showModes(isMosaic, isFull) {
    if (mosaic) mosaic.ariaPressed = isMosaic;
    fullScreen.ariaPressed = isFull;
    for (const one of [...tools, ...zooms]) one.disabled = isMosaic;
  }

  choose("ellipse");
  showModes(false, false);
  const groups = [tools, zooms, [mosaic, fullScreen], action("help", "Help", "?")];
  const attributes = { role: "group", "aria-label": "Tools" };
  const element = h("div.toolbox", attributes, ...groups.map((group) => h("div", group)));
  return { element, tool: () => tool, showModes };
}
