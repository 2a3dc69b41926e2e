// The lists of names and values beside the viewer.

import { h } from "../dom.js";
import { capital, duration, matrix, plural, protocolName } from "../format.js";
import { rerunLink } from "../jobs/identity.js";
import { optionName, optionValue } from "../jobs/option-names.js";
import { badge, secondsBetween } from "../jobs/progress.js";

export const B1_SOURCES = {
  nominal: "Nominal",
  map: "From a map",
  estimated: "Estimated from the scan",
};

function facts(rows) {
  return h(
    "dl.facts",
    rows.filter(Boolean).map(([name, value]) => [h("dt", name), h("dd", value)]),
  );
}

export function scanFacts({ scan }) {
  return facts([
    ["Matrix", `${matrix(scan)}, ${plural(scan.slices, "slice")}`],
    ["Acquisition", `${scan.echoes} echoes, ${plural(scan.coils, "coil")}`],
    ["Acceleration", `R = ${scan.acceleration}`],
    scan.vendor && ["Vendor", h("span.scan-text", scan.vendor)],
  ]);
}

/** The protocol that a job went by, and each option in which it differs. */
export function protocolFacts(job) {
  const { protocol, changed_options: changes } = job;
  const name = h("span.scan-text", protocol ?? protocolName(job));
  const source = protocol ? "the stored protocol" : "the defaults";
  const rows = (changes ?? []).map(({ option, value, protocol_value }) => [
    optionName(option),
    [
      optionValue(option, value),
      h("span.muted", ` instead of ${optionValue(option, protocol_value)}`),
    ],
  ]);
  const verdict = changes
    ? `${changes.length ? "Differs from" : "Ran with"} ${source}${changes.length ? " in:" : "."}`
    : "An earlier version made this job, and did not record how it differs from its protocol.";
  return h(
    "div",
    facts([
      ["Name", protocol ? h("a", { href: "#/protocols" }, name) : name],
      job.rerun_of && ["Origin", rerunLink(job)],
    ]),
    h("small.verdict", verdict),
    facts(rows),
  );
}

function pulseFacts({ pulses, pulses_are_default }) {
  const { shape, first_refocusing_deg: first, excitation_deg: excitation } = pulses;
  const origin =
    pulses_are_default && h("span.badge.pending", { title: "Not the scanner’s own" }, "Default");
  return [
    ["Pulses", [capital(shape), shape !== "profile" && `, ${pulses.refocusing_deg}° `, origin]],
    first?.length > 0 && ["First angles", optionValue("pulses.first_refocusing_deg", first)],
    excitation && ["Excitation", optionValue("pulses.excitation_deg", excitation)],
    ["sinc", "waveforms"].includes(shape) && ["Width ratio", pulses.width_ratio],
    shape === "sinc" && ["Time-bandwidth", pulses.time_bandwidth],
  ];
}

export function assumptionFacts({ assumptions, options }) {
  const { t1_ms: t1 } = assumptions;
  const off = Object.keys(options.corrections).filter((key) => !options.corrections[key]);
  const physics = [
    ...pulseFacts(assumptions),
    ["B1", B1_SOURCES[assumptions.b1]],
    ["T1", t1 === null ? "From a map" : `${t1} ms`],
  ];
  return facts([
    ["Model", optionValue("model", options.model)],
    ["Method", optionValue("method", options.method)],
    options.prior_weight !== 1 && ["Prior weight", options.prior_weight],
    ["Echo spacing", `${Number(assumptions.echo_spacing_ms.toFixed(3))} ms`],
    ...(options.model === "gf" ? physics : []),
    ...off.map((key) => [optionName(`corrections.${key}`), "Off"]),
    options.synthetic_te_ms.length > 0 && [
      "Synthetic TEs",
      `${options.synthetic_te_ms.join(", ")} ms`,
    ],
  ]);
}

export function timingFacts({ timings_s, created_at, finished_at }) {
  const stages = Object.entries(timings_s).map(([stage, s]) => [capital(stage), duration(s)]);
  const elapsed = finished_at && ["Elapsed", duration(secondsBetween(created_at, finished_at))];
  return [facts([elapsed, ...stages]), h("small", "Stages are summed over the workers.")];
}

export function deliveryFacts(deliveries) {
  return deliveries.map(({ destination, state, attempts, error }) =>
    h(
      "div.delivery",
      h("div.row.apart", destination, badge(state)),
      error && h("small.scan-text", error, attempts > 0 && ` (${plural(attempts, "attempt")})`),
    ),
  );
}
