// The settings in which two jobs differ.

import { B1_SOURCES } from "../job/facts.js";
import { dotted, optionName, optionValue } from "../jobs/option-names.js";

/** By dotted name. What was assumed stands in for an option that was left open. */
function settings({ options, assumptions }) {
  const { pulses, b1, t1_ms, echo_spacing_ms } = assumptions;
  const assumed = { pulses, echo_spacing_ms, t1_ms: t1_ms ?? "map", estimate_b1: b1 };
  return dotted({ ...options, ...assumed });
}

function inWords(key, value) {
  if (key === "estimate_b1") return B1_SOURCES[value];
  return value === "map" ? "From a map" : optionValue(key, value);
}

/** The first release did not record changed options, and its solver gives other maps. */
const maker = (job) => (job.changed_options ? "This version" : "An earlier version");

/** Rows of a name and the two values, in words. */
export function differences(first, second) {
  const [a, b] = [settings(first), settings(second)];
  const rows = Object.keys({ ...a, ...b })
    .filter((key) => JSON.stringify(a[key]) !== JSON.stringify(b[key]))
    .map((key) => [optionName(key), inWords(key, a[key]), inWords(key, b[key])]);
  const makers = [maker(first), maker(second)];
  return makers[0] === makers[1] ? rows : [...rows, ["Made by", ...makers]];
}
