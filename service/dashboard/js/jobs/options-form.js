// The common options. Only what the user changes is sent, so the rest stays as it would be:
// the site's settings for the protocol, or those of the job that is run again.

import { h, redraw } from "../dom.js";
import { service } from "../shell/status.js";

const MODELS = { gf: "Generating function", exponential: "Mono-exponential" };
const METHODS = { "gauss-newton": "Gauss-Newton", "cg-descent": "CG-DESCENT" };
const SHAPES = { sinc: "Sinc", gaussian: "Gaussian profile", ideal: "Ideal profile" };
const PULSE_KEYS = {
  sinc: ["refocusing_deg", "width_ratio", "time_bandwidth"],
  gaussian: ["refocusing_deg"],
  ideal: ["refocusing_deg"],
};

export const describeChoice = (value) => MODELS[value] ?? METHODS[value] ?? value;

function field(label, control, value, parse) {
  control.value = value ?? "";
  const initial = control.value;
  return {
    element: h("label.field", label, control),
    control,
    changed: () => control.value !== initial,
    read: () => (control.value === "" ? null : parse(control.value)),
  };
}

function number(label, value, attributes = {}) {
  const input = h("input", { type: "number", step: "any", placeholder: "Default", ...attributes });
  return field(label, input, value, Number);
}

function choice(label, value, choices, parse = String) {
  const options = Object.entries(choices).map(([key, text]) => h("option", { value: key }, text));
  return field(label, h("select", options), value, parse);
}

function numberList(label, values) {
  const pattern = String.raw`[\s,;]*(\d+(\.\d+)?([\s,;]+|$))*`;
  const input = h("input", {
    pattern,
    placeholder: "Such as 40, 80",
    title: "Numbers, such as 40, 80",
  });
  const list = field(label, input, values?.join(", "), (text) =>
    text.match(/[\d.]+/g)?.map(Number),
  );
  return { ...list, read: () => list.read() ?? [] };
}

function pulseFields(pulses) {
  const kept = pulses && !SHAPES[pulses.shape] ? { [pulses.shape]: "As before" } : {};
  const shape = choice("Pulses", pulses?.shape, { "": "Default", ...SHAPES, ...kept });
  const numbers = {
    refocusing_deg: number("Refocusing (°)", pulses?.refocusing_deg),
    width_ratio: number("Width ratio", pulses?.width_ratio),
    time_bandwidth: number("Time-bandwidth", pulses?.time_bandwidth),
  };
  const used = () => PULSE_KEYS[shape.read()] ?? [];
  const given = () =>
    used()
      .map((key) => [key, numbers[key].read()])
      .filter(([, v]) => v !== null);

  function hideUnused() {
    for (const [key, { element }] of Object.entries(numbers))
      element.hidden = !used().includes(key);
  }

  shape.control.addEventListener("change", hideUnused);
  hideUnused();
  return {
    element: [shape, ...Object.values(numbers)].map(({ element }) => element),
    changed: () => shape.changed() || used().some((key) => numbers[key].changed()),
    read: () => shape.read() && { shape: shape.read(), ...Object.fromEntries(given()) },
  };
}

function optionFields(options) {
  const [blank, required] = options ? [{}, { required: true }] : [{ "": "Default" }, {}];
  const b1 = { ...blank, false: "Map or nominal", true: "Estimate" };
  return {
    echo_spacing_ms: number("Echo spacing (ms)", options?.echo_spacing_ms, {
      placeholder: "From the scan",
    }),
    t1_ms: number("Assumed T1 (ms)", options?.t1_ms, required),
    model: choice("Model", options?.model, { ...blank, ...MODELS }),
    method: choice("Method", options?.method, { ...blank, ...METHODS }),
    prior_weight: number("Prior weight", options?.prior_weight, required),
    estimate_b1: choice("B1", options?.estimate_b1, b1, (text) => text === "true"),
    pulses: pulseFields(options?.pulses),
    synthetic_te_ms: numberList("Synthetic TEs (ms)", options?.synthetic_te_ms),
  };
}

function destinations(job) {
  const element = h("fieldset.destinations");
  const preset = () =>
    job?.deliveries.map(({ destination }) => destination) ?? service.pacs_default;
  const box = (name) =>
    h("input", { type: "checkbox", value: name, checked: preset().includes(name) });

  function update() {
    const names = service?.pacs_destinations ?? [];
    element.hidden = !names.length;
    redraw(element, names, () => [
      h("legend", "Send to PACS"),
      names.map((n) => h("label", box(n), n)),
    ]);
  }

  update();
  const checked = () => [...element.querySelectorAll(":checked")].map(({ value }) => value);
  return { element, update, read: () => (element.hidden ? null : checked()) };
}

/** Blank, or filled in from an earlier job. `read` gives `{options, priority, pacs}`. */
export function optionsForm(job = null) {
  const fields = optionFields(job?.options);
  const priority = number("Priority", job?.priority, {
    step: 1,
    min: -100,
    max: 100,
    placeholder: "0",
  });
  const pacs = destinations(job);
  const all = [...Object.values(fields), priority, pacs];

  function read() {
    const changed = Object.entries(fields).filter(([, option]) => option.changed());
    const options = Object.fromEntries(changed.map(([key, option]) => [key, option.read()]));
    return { options, priority: priority.read() ?? 0, pacs: pacs.read() };
  }

  return {
    element: h(
      "div.fields",
      all.map(({ element }) => element),
    ),
    read,
    update: pacs.update,
  };
}
