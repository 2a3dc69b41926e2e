import { h, redraw } from "../dom.js";
import { significant } from "../format.js";
import { colourScale, paint } from "./colours.js";
import { KINDS } from "./kinds.js";

const STEPS = 256;

/** At most seven round values in the window. */
function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((size) => (high - low) / (size * power) <= 6.001);
  const first = Math.ceil(low / step - 1e-6);
  const count = Math.floor(high / step + 1e-6) - first + 1;
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

function bar({ name, window, hasLong }) {
  const [low, high] = window;
  const scale = colourScale(name, window);
  const canvas = h("canvas");
  paint(canvas, 1, STEPS, (i) => scale(high - ((high - low) * i) / (STEPS - 1)));
  const labels = ticks(window).map((value) => {
    const label = h("span", significant(value));
    label.style.bottom = `${(100 * (value - low)) / (high - low)}%`;
    return label;
  });
  const long = hasLong && h("div.key.white", { title: "Beyond the echo train’s reach" }, "long");
  return [long, h("div.unit", KINDS[name].unit), h("div.ramp", canvas, labels)];
}

const validityKey = () => [h("div.key.white", "valid"), h("div.key", "not valid")];

export function colourBar() {
  const element = h("div.colour-bar");

  function show({ maps }, name, window) {
    const hasLong = name === "t2" && Boolean(maps.long_t2);
    redraw(
      element,
      maps[name] && { name, window, hasLong },
      (shown) => shown && (name === "valid" ? validityKey() : bar(shown)),
    );
  }

  return { element, show };
}
