// The range of values that the colours span, kept for each map.

import { button, h } from "../dom.js";
import { parseNumber } from "../numbers.js";
import { KINDS, suitableWindow } from "./kinds.js";

const FALLBACKS = { t2: [0, 200], difference: [-1, 1] };

const rounded = (value, width) =>
  Number((Math.round(value / step(width)) * step(width)).toPrecision(6));
const step = (width) => 10 ** (Math.floor(Math.log10(width)) - 2);

function typed(input) {
  try {
    return parseNumber(input.value);
  } catch {
    return NaN;
  }
}

/** `windows` holds them by map. */
export function windowControl(title, windows, onChange) {
  const limit = (label) =>
    h("input", { inputmode: "decimal", "aria-label": label, oninput, onblur: fill });
  const inputs = [limit(`${title} minimum`), limit(`${title} maximum`)];
  const auto = button("Auto", () => set(undefined));
  const element = h("fieldset.row.window", h("span.muted", title), inputs[0], "–", inputs[1], auto);
  let shown = { name: "t2", window: FALLBACKS.t2 };

  function set(window) {
    windows[shown.name] = window;
    onChange();
  }

  function oninput() {
    const [low, high] = inputs.map(typed);
    if (high - low > 1e-4 * Math.abs(high) && high - low > 1e-30) set([low, high]);
  }

  function fill() {
    inputs.forEach(
      (input, i) => input === document.activeElement || (input.value = shown.window[i]),
    );
  }

  /** The first finished slice with a fit sets a map's window, except where it must follow TE. */
  function choose(slice, name) {
    const window = windows[name] ?? suitableWindow(slice, name);
    if (slice.layout.finished && name !== "weighted") windows[name] = window;
    shown = { name, window: window ?? FALLBACKS[name] ?? [0, 1] };
    element.disabled = !KINDS[name].upper || !slice.maps[name];
    fill();
    return shown.window;
  }

  /** Widens the window by a factor, and moves it by a fraction of its width. */
  function adjust(factor, shift) {
    if (element.disabled) return;
    const [low, high] = shown.window;
    const centre = (low + high) / 2 + shift * (high - low);
    const width = Math.max(factor * (high - low), 1e-3 * Math.abs(centre));
    set([centre - width / 2, centre + width / 2].map((value) => rounded(value, width)));
  }

  return { element, choose, adjust };
}
