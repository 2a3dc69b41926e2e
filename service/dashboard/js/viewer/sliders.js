// The sliders for the slice and for the echo time of the T2-weighted image.

import { h } from "../dom.js";

const LONGEST_TE_MS = 300;

export function sliceSlider(slices, onChoose) {
  const oninput = () => onChoose(element.valueAsNumber - 1);
  const attributes = { type: "range", min: 1, max: slices, hidden: slices === 1, oninput };
  const element = h("input.slices", { ...attributes, "aria-label": "Slice", title: "Slice" });
  return { element, show: (index) => (element.value = index + 1) };
}

export function teSlider(teMs, onChoose) {
  const shown = h("b", `${teMs} ms`);
  const attributes = { type: "range", min: 0, max: LONGEST_TE_MS, value: teMs, oninput };
  const slider = h("input", { ...attributes, "aria-label": "Echo time in ms" });

  function oninput() {
    shown.textContent = `${slider.value} ms`;
    onChoose(slider.valueAsNumber);
  }

  return h("div.echo-time", { hidden: true }, "Synthetic, TE", slider, shown);
}
