// From values to colours.

import { getJson } from "../api.js";
import { hasFit, isLong, KINDS } from "./kinds.js";

const NO_FIT = [0, 0, 0];
const LONG = [255, 255, 255];
const UNSOLVED = [30, 36, 44];
const GREYS = Array.from({ length: 256 }, (_, level) => [level, level, level]);

const BLUE_TO_RED = [
  [24, 79, 162],
  [124, 172, 214],
  [232, 232, 230],
  [230, 148, 112],
  [168, 32, 38],
];

let navia = null;

export async function loadColours() {
  navia ??= await getJson("assets/navia.json");
}

/** The consensus scale for relaxation maps is linear up to high / e, and logarithmic above. */
function bend(high) {
  const knee = high / Math.E;
  return (value) => (value <= knee ? value / knee : 1 + Math.log(value / knee));
}

/** Zero is grey, wherever the window lies. */
function diverging(reach) {
  return (value) => {
    const place = 2 + 2 * Math.max(-1, Math.min(1, value / reach));
    const below = Math.min(3, Math.floor(place));
    const [from, to] = BLUE_TO_RED.slice(below);
    return from.map((level, i) => level + (place - below) * (to[i] - level));
  };
}

/** A function from a value to `[red, green, blue]`. */
export function colourScale(name, [low, high]) {
  if (KINDS[name].colours === "diverging") return diverging(Math.max(-low, high));
  const coloured = KINDS[name].colours === "navia";
  const table = coloured ? navia : GREYS;
  const place = coloured && high > 0 ? bend(high) : (value) => value;
  const [start, span] = [place(low), place(high) - place(low)];
  return (value) =>
    table[Math.max(0, Math.min(255, Math.round((255 * (place(value) - start)) / span)))];
}

/** Sizes the canvas, and gives its i-th pixel the colour `colourOf(i)`. */
export function paint(canvas, width, height, colourOf) {
  const image = new ImageData(width, height);
  for (let i = 0; i < width * height; i++) {
    image.data.set(colourOf(i), 4 * i);
    image.data[4 * i + 3] = 255;
  }
  Object.assign(canvas, { width, height }).getContext("2d").putImageData(image, 0, 0);
}

export function paintMap(canvas, slice, name, scale) {
  const values = slice.maps[name];
  paint(canvas, slice.columns, slice.rows, (i) => {
    if (!values || Number.isNaN(values[i])) return UNSOLVED;
    if (name === "t2" && isLong(slice, i)) return LONG;
    return KINDS[name].unmasked || hasFit(slice, i) ? scale(values[i]) : NO_FIT;
  });
}
