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
  b1: { label: "B1", unit: "of nominal", format: (value) => value.toFixed(2), upper: nearTheTop },
};

/** The maps that a job will have. */
export function mapNames(job) {
  return Object.keys(KINDS).filter((name) => name !== "b1" || job.options.estimate_b1);
}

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
  const counts = (value, i) => value > 0 && hasFit(slice, i);
  const all = slice.maps[name].filter(counts);
  const tissue = slice.maps[name].filter((v, i) => counts(v, i) && slice.maps.t2[i] < FLUID_T2_MS);
  const sorted = (tissue.length > all.length / 10 ? tissue : all).sort();
  return sorted.length && KINDS[name].upper ? [0, roundUp(KINDS[name].upper(sorted))] : null;
}
