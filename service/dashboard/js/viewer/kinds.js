// How each map is named, coloured and first windowed.

import { milliseconds, significant } from "../format.js";

const FLUID_T2_MS = 500;

function quantile(sorted, fraction) {
  return sorted[Math.floor(fraction * (sorted.length - 1))];
}

const pastMost = (sorted) => 1.5 * quantile(sorted, 0.9);
const nearTheTop = (sorted) => quantile(sorted, 0.995);

export const KINDS = {
  t2: { label: "T2", unit: "ms", colours: "navia", format: milliseconds, upper: pastMost },
  spin_density: {
    label: "Spin density",
    unit: "a.u.",
    format: significant,
    upper: nearTheTop,
    unmasked: true,
  },
  t2_sd: {
    label: "Deviation",
    unit: "ms",
    format: milliseconds,
    upper: pastMost,
  },
  valid: {
    label: "Validity",
    unit: "",
    format: (value) => (value ? "valid" : "not valid"),
    unmasked: true,
  },
  residual: {
    label: "Residual",
    unit: "%",
    format: (value) => value.toFixed(1),
    upper: (sorted) => Math.max(15, pastMost(sorted)),
    unmasked: true,
  },
  weighted: {
    label: "T2-weighted",
    unit: "a.u.",
    format: significant,
    upper: (sorted) => Math.max(pastMost(sorted), nearTheTop(sorted)),
    unmasked: true,
  },
  b1: { label: "B1", unit: "of nominal", format: (value) => value.toFixed(2), upper: nearTheTop },
  difference: {
    label: "B − A",
    unit: "ms",
    colours: "diverging",
    format: milliseconds,
    upper: (sorted) => Math.max(1, pastMost(sorted)),
  },
};

/** The maps to offer for these jobs. */
export function mapNames(jobs) {
  const hasB1 = jobs.some((job) => job.options.estimate_b1);
  return Object.keys(KINDS).filter((name) => name !== "difference" && (name !== "b1" || hasB1));
}

/** Why a finished slice has no such map. */
export const lacking = (name) =>
  name === "b1"
    ? "This job did not estimate B1."
    : `This job has no ${KINDS[name].label.toLowerCase()} map, since an earlier version made it. Run it again.`;

/** The stored maps that it takes to draw one. */
export const mapsBehind = (name) => [
  ...["t2", "valid", "long_t2"],
  name === "weighted" ? "spin_density" : name,
];

/** Whether the T2 of pixel `i` is beyond the echo train's reach. */
export const isLong = ({ maps }, i) => maps.long_t2?.[i] > 0;

/** Whether pixel `i` has a fit. Before a slice is finished, any T2 so far counts. */
export function hasFit({ maps }, i) {
  return maps.valid ? maps.valid[i] > 0 : maps.t2[i] > 0;
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  const step = [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].find((size) => size * power >= value);
  return Number((step * power).toPrecision(2));
}

/** `[low, high]` to suit the slice's tissue, or null. Fluid saturates, unless there is little else. */
export function suitableWindow(slice, name) {
  const sizes = slice.maps[name]?.map(Math.abs) ?? [];
  const counts = (value, i) => value > 0 && hasFit(slice, i);
  const all = sizes.filter(counts);
  const tissue = sizes.filter((v, i) => counts(v, i) && slice.maps.t2[i] < FLUID_T2_MS);
  const sorted = (tissue.length > all.length / 10 ? tissue : all).sort();
  if (!sorted.length || !KINDS[name].upper) return null;
  const high = roundUp(KINDS[name].upper(sorted));
  return [KINDS[name].colours === "diverging" ? -high : 0, high];
}
