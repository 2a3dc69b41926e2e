// The options as fields. A filled field is the command line's flag of that name, and a blank one
// is no flag: it shows the value that then applies.

import { h } from "../dom.js";
import { choiceField, listField, numberField } from "./fields.js";
import { dotted, nested, OPTIONS, plainValue } from "./option-names.js";

const SHAPE = "pulses.shape";
const ANGLES = ["refocusing_deg", "first_refocusing_deg"];
const USED_BY_SHAPE = {
  sinc: [...ANGLES, "excitation_deg", "width_ratio", "time_bandwidth"],
  gaussian: ANGLES,
  ideal: [...ANGLES, "excitation_deg"],
  waveforms: [...ANGLES, "excitation_deg", "width_ratio", "waveforms"],
  profile: ["profile"],
};
const RECON_ONLY = /^(method|prior_weight|estimate_b1|corrections\..*)$/;
const GROUPS = { Pulses: /^pulses\./, Reconstruction: /^[^.]*$/, Corrections: /^corrections\./ };

/** As in api_schemas/pulses.py, whose JSON leaves some of them out. */
export const TYPICAL_PULSES = {
  shape: "sinc",
  refocusing_deg: 180,
  first_refocusing_deg: [],
  excitation_deg: 90,
  width_ratio: 1.35,
  time_bandwidth: 2.7,
};

export const isPulseKey = (key) => GROUPS.Pulses.test(key);
export const isReconOnly = (key) => RECON_ONLY.test(key);
export const shapeUses = (shape, key) =>
  key === SHAPE || USED_BY_SHAPE[shape].includes(key.replace("pulses.", ""));

/** Every option by dotted key, with nothing left out. */
export const allValues = (options) =>
  dotted({ ...options, pulses: { ...TYPICAL_PULSES, ...options.pulses } });

function fieldFor(key, initial) {
  const { name, unit, choices, others, isList } = OPTIONS[key];
  const label = unit ? `${name} (${unit})` : name;
  if (!choices) return (isList ? listField : numberField)(label);
  const kept = others?.[initial] && { [initial]: `${others[initial]}, as before` };
  return choiceField(label, { ...choices, ...kept });
}

/** What applies to one scan where a field is blank, given what the other fields hold. */
function blankValues({ options, echo_spacing_ms }, given) {
  const values = allValues(
    given[SHAPE] ? { ...options, pulses: { shape: given[SHAPE] } } : options,
  );
  const isPublished = (given.method ?? options.method) === "cg-descent";
  const hasPulses = options.pulses || Object.keys(given).some(isPulseKey);
  const shapeIfBlank = options.pulses?.shape ?? (isPublished && !hasPulses ? "gaussian" : "sinc");
  return { ...values, echo_spacing_ms, shapeIfBlank };
}

function defaultText(key, blanks) {
  const values = blanks.map((blank) => (key === SHAPE ? blank.shapeIfBlank : blank[key]));
  if (key === "echo_spacing_ms" && values.some((value) => !value)) return "From the scan";
  const texts = new Set(values.map((value) => plainValue(key, value)));
  return texts.size > 1 ? "Varies by scan" : `Default: ${[...texts][0]}`;
}

/**
 * `initial` holds values by dotted key. `setDefaults` takes the API's Defaults of each scan, and
 * the keys whose defaults are not known yet, with the words to show for those. `read` gives the
 * options that are filled in.
 */
export function optionsForm(initial = {}) {
  const fields = Object.keys(OPTIONS).map((key) => ({ key, ...fieldFor(key, initial[key]) }));
  const shape = fields.find(({ key }) => key === SHAPE);
  const replaces = h("p.note.warn", { hidden: true });
  const groups = Object.entries(GROUPS).map(([title, pattern]) => {
    const members = fields.filter(({ key }) => pattern.test(key));
    const grid = h(
      "div.fields",
      members.map(({ element }) => element),
    );
    const element = h("fieldset.group", h("legend", title), grid, title === "Pulses" && replaces);
    return { element, members };
  });
  let [scans, unsure, unsureText] = [[], new Set(), ""];

  function given() {
    const usable = fields.filter(({ control }) => !control.disabled && control.validity.valid);
    const values = usable.map(({ key, read }) => [key, read()]);
    return Object.fromEntries(values.filter(([, value]) => value !== undefined));
  }

  /** A field that has no effect is neither shown nor sent. */
  function hideUnused() {
    const inherited = scans.map(({ options }) => options.pulses?.shape ?? "sinc");
    const shapes = shape.read() ? [shape.read()] : inherited;
    const isFit = scans.length > 0 && scans.every((scan) => scan.is_fit);
    for (const { key, element, control } of fields) {
      const unused = isPulseKey(key)
        ? shapes.length > 0 && !shapes.some((one) => shapeUses(one, key))
        : isFit && isReconOnly(key);
      // What was typed before the scan was known stays, so that the service can refuse it.
      const isKept = control.value !== "" && !(isPulseKey(key) && shape.read());
      element.hidden = control.disabled = unused && !isKept;
    }
    for (const { element, members } of groups)
      element.hidden = members.every((member) => member.element.hidden);
  }

  function refresh() {
    hideUnused();
    const blanks = scans.map((scan) => blankValues(scan, given()));
    const open = new Set(
      [...unsure].filter((k) => k === SHAPE || !(shape.read() && isPulseKey(k))),
    );
    for (const { key, showDefault } of fields) {
      if (open.has(key)) showDefault(unsureText);
      else showDefault(scans.length ? defaultText(key, blanks) : "Default");
    }
    const inherits = scans.some(({ options }) => options.pulses) || [...unsure].some(isPulseKey);
    replaces.hidden = !(shape.read() && inherits);
    replaces.textContent = "A shape replaces all stored pulse values, also calibrated ones.";
  }

  function setDefaults(defaults, keys = [], text = "") {
    [scans, unsure, unsureText] = [defaults, new Set(keys), text];
    refresh();
  }

  function fill(values) {
    for (const { key, set } of fields) set(values[key]);
    refresh();
  }

  const element = h(
    "div.stack.options",
    { oninput: refresh, onchange: refresh },
    groups.map((group) => group.element),
  );
  fill(initial);
  return { element, setDefaults, fill, given, read: () => nested(given()) };
}
