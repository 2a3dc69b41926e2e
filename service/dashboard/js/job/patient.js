// The patient's details are not fetched until they are asked for.

import { getJson } from "../api.js";
import { button, h } from "../dom.js";

function describe({ name, id, birth_date, sex }) {
  const born = birth_date.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3");
  const names = name.split("^").filter(Boolean).join(", ");
  const parts = [names, id && `ID ${id}`, born && `born ${born}`, sex];
  return parts.filter(Boolean).join(" · ") || "The scan names no patient.";
}

export const describePatient = (job) => getJson(`v1/jobs/${job.id}/patient`).then(describe);

export function patientLine(job) {
  const details = h("span.patient.scan-text", { "aria-live": "polite" });
  const toggle = button("Show patient", flip, ".link");

  async function flip() {
    const fetched = () => describePatient(job).catch((error) => error.message);
    details.textContent = details.textContent ? "" : await fetched();
    toggle.textContent = details.textContent ? "Hide patient" : "Show patient";
  }

  return [toggle, details];
}
