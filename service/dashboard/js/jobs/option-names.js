// What the options and their values are called on the page, by dotted key.

const ON_OFF = { true: "On", false: "Off" };
const switches = (names) =>
  Object.fromEntries(
    Object.entries(names).map(([key, name]) => [`corrections.${key}`, { name, choices: ON_OFF }]),
  );

/** `choices` makes a field a list to choose from, and `isList` one of several numbers. */
export const OPTIONS = {
  "pulses.shape": {
    name: "Pulses",
    choices: { sinc: "Sinc", gaussian: "Gaussian profile", ideal: "Ideal profile" },
    others: { waveforms: "RF waveforms", profile: "Measured profile" },
  },
  "pulses.refocusing_deg": { name: "Refocusing", unit: "°" },
  "pulses.first_refocusing_deg": { name: "First angles", unit: "°", isList: true },
  "pulses.excitation_deg": { name: "Excitation", unit: "°" },
  "pulses.width_ratio": { name: "Width ratio" },
  "pulses.time_bandwidth": { name: "Time-bandwidth" },
  echo_spacing_ms: { name: "Echo spacing", unit: "ms" },
  t1_ms: { name: "Assumed T1", unit: "ms" },
  prior_weight: { name: "Prior weight" },
  synthetic_te_ms: { name: "Synthetic TEs", unit: "ms", isList: true },
  model: { name: "Model", choices: { gf: "Generating function", exponential: "Mono-exponential" } },
  method: {
    name: "Method",
    choices: { "gauss-newton": "Gauss-Newton", "cg-descent": "CG-DESCENT" },
  },
  estimate_b1: { name: "B1", choices: { false: "Map or nominal", true: "Estimate" } },
  ...switches({
    echo_phase: "Echo phase",
    shot_phase: "Shot phase",
    motion: "Motion",
    spikes: "Spikes",
    tissue_phase: "Tissue phase",
    coils: "Coil maps",
  }),
};

const TABLES = { "pulses.waveforms": "RF waveforms", "pulses.profile": "Measured profile" };

export function optionName(key) {
  const name = OPTIONS[key]?.name ?? TABLES[key] ?? key;
  return key.startsWith("corrections.") ? `${name} correction` : name;
}

/** Without its unit. */
export function plainValue(key, value) {
  if (value == null || value.length === 0) return "none";
  if (Array.isArray(value)) return value.map((item) => plainValue(key, item)).join(", ");
  if (typeof value === "number") return String(Number(value.toPrecision(5)));
  if (typeof value === "object") return "stored";
  return OPTIONS[key]?.choices?.[value] ?? OPTIONS[key]?.others?.[value] ?? String(value);
}

export function optionValue(key, value) {
  if (key === "echo_spacing_ms" && value === null) return "from the scan";
  const [text, unit] = [plainValue(key, value), OPTIONS[key]?.unit];
  return !unit || text === "none" ? text : `${text}${unit === "°" ? "" : " "}${unit}`;
}

export const describeOption = (key, value) => `${optionName(key)}: ${optionValue(key, value)}`;

/** `{pulses: {shape}}` becomes `{"pulses.shape": …}`. */
export function dotted(options) {
  const isGroup = (value) => value?.constructor === Object;
  return Object.fromEntries(
    Object.entries(options).flatMap(([key, value]) =>
      isGroup(value) ? Object.entries(value).map(([k, v]) => [`${key}.${k}`, v]) : [[key, value]],
    ),
  );
}

export function nested(values) {
  const options = {};
  for (const [dottedKey, value] of Object.entries(values)) {
    const [key, inner] = dottedKey.split(".");
    options[key] = inner ? { ...options[key], [inner]: value } : value;
  }
  return options;
}
