// Buttons that show a line drawing, on a grid of 20 x 20.

import { button, svg } from "../dom.js";

const LENS = "M3 8.5a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0-11 0M12.5 12.5L17 17M6 8.5h5";
const PATHS = {
  pan: "M10 2v16M2 10h16M7.5 4.5L10 2l2.5 2.5M7.5 15.5L10 18l2.5-2.5M4.5 7.5L2 10l2.5 2.5M15.5 7.5L18 10l-2.5 2.5",
  ellipse: "M2.5 10a7.5 6 0 1 0 15 0a7.5 6 0 1 0-15 0",
  rectangle: "M3 4.5h14v11H3z",
  freehand: "M4 6c2-5 5 1 8-2s7 2 4 6s1 7-4 7s-3-4-6-4S3 9 4 6z",
  zoomIn: `${LENS}M8.5 6v5`,
  zoomOut: LENS,
  fit: "M3 7V3h4M13 3h4v4M17 13v4h-4M7 17H3v-4M7.5 7.5h5v5h-5z",
  mosaic: "M3 3h5.5v5.5H3zM11.5 3H17v5.5h-5.5zM3 11.5h5.5V17H3zM11.5 11.5H17V17h-5.5z",
  fullScreen: "M12 3h5v5M17 3l-5.5 5.5M8 17H3v-5M3 17l5.5-5.5",
  help: "M7 7.5a3 3 0 1 1 4.5 2.6c-1 .6-1.5 1.1-1.5 2.4M10 15.5v.5",
  remove: "M6 6l8 8M14 6l-8 8",
};

export function iconButton(icon, label, onclick, key) {
  const drawing = svg("svg", { viewBox: "0 0 20 20" }, svg("path", { d: PATHS[icon] }));
  const title = key ? `${label} (${key})` : label;
  return button(drawing, onclick, ".icon", { "aria-label": label, title });
}
