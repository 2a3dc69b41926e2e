// The range of values that the colours span, kept for each map.

import { button, h } from "../dom.js";
import { KINDS, suitableWindow } from "./kinds.js";

const FALLBACKS = { t2: [0, 200] };

const rounded = (value, width) =>
  Number((Math.round(value / step(width)) * step(width)).toPrecision(6));
const step = (width) => 10 ** (Math.floor(Math.log10(width)) - 2);

export function windowControl(onChange) {
  const windows = {};
  const limit = (label) =>
    h("input", { type: "number", step: "any", "aria-label": label, oninput, onblur: fill });
  const inputs = [limit("Window minimum"), limit("Window maximum")];
  const auto = button("Auto", () => set(undefined));
  const element = h(
    "fieldset.row.window",
    h("span.muted", "Window"),
    inputs[0],
    "–",
    inputs[1],
    auto,
  );
  let shown = { name: "t2", window: FALLBACKS.t2 };

  function set(window) {
    windows[shown.name] = window;
    onChange();
  }

  function oninput() {
    const [low, high] = inputs.map((input) => input.valueAsNumber);
    if (high - low > 1e-4 * Math.abs(high) && high - low > 1e-30) set([low, high]);
  }

  function fill() {
    inputs.forEach(
      (input, i) => input === document.activeElement || (input.value = shown.window[i]),
    );
  }

  /** The window for this map. The first finished slice with a fit sets it for the others. */
  function choose(slice, name) {
    const window = windows[name] ?? suitableWindow(slice, name);
    if (slice.layout.finished) windows[name] = window;
    shown = { name, window: window ?? FALLBACKS[name] ?? [0, 1] };
    element.disabled = !KINDS[name].upper;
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
