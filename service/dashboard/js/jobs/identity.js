// What tells one job from another: its label, where it came from, and how its options differ.

import { send } from "../api.js";
import { h } from "../dom.js";
import { jobName, protocolName, shortId } from "../format.js";
import { ask } from "../shell/dialog.js";
import { describeOption, optionValue } from "./option-names.js";

export const jobLink = (job) => `#/jobs/${job.id}`;
export const named = (job) =>
  h("p.scan-text", h("strong.scan-text", jobName(job)), ` (job ${shortId(job)})`);

export const labelInput = (value, attributes = {}) =>
  h("input", { value, maxlength: 120, autocomplete: "off", dir: "auto", ...attributes });

/** `onSaved` follows once the service has the new label. */
export function editLabel(job, onSaved) {
  const input = labelInput(job.label, { autofocus: true, placeholder: protocolName(job) });
  ask({
    title: "Label this job",
    body: [
      h("label.field", "Label", input),
      h("small", "Everyone who uses this service sees it. It does not go into the maps’ files."),
    ],
    confirm: "Save",
    action: () => send("PATCH", `v1/jobs/${job.id}`, { label: input.value }).then(onSaved),
  });
  input.select();
}

export function labelButton(job, onSaved) {
  const about = { type: "button", "aria-label": "Change the label", title: "Change the label" };
  return h("button.link.rename", { ...about, onclick: () => editLabel(job, onSaved) }, "✎");
}

export const rerunLink = ({ rerun_of: id }) =>
  id && h("a", { href: jobLink({ id }) }, `rerun of ${shortId({ id })}`);

/** One for each option that differs from the protocol's. */
export function changeChips({ changed_options, protocol }) {
  return (changed_options ?? []).map(({ option, value, protocol_value }) => {
    const title = `${protocol ? "The protocol had" : "Default"}: ${optionValue(option, protocol_value)}`;
    return h("span.chip", { title }, describeOption(option, value));
  });
}

export const deliveryBadges = ({ deliveries }) =>
  deliveries.map(({ destination, state, error }) =>
    h(`span.chip.badge.${state}`, { title: error }, `PACS ${destination}: ${state}`),
  );
