// A job's priority, and the archives that its maps go to.

import { h, redraw } from "../dom.js";
import { parseNumber } from "../numbers.js";
import { service } from "../shell/status.js";
import { typedField } from "./fields.js";

function parsePriority(text) {
  const value = parseNumber(text);
  if (Number.isInteger(value) && Math.abs(value) <= 100) return value;
  throw new Error("Write a whole number from -100 to 100.");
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

/** Blank, or filled in from an earlier job. `read` gives `{priority, pacs}`. */
export function routingForm(job = null, firstField = null) {
  const priority = typedField("Priority", parsePriority, { placeholder: "Default: 0" });
  const pacs = destinations(job);
  priority.set(job?.priority || undefined);
  return {
    element: h(
      "fieldset.group",
      h("legend", "Job"),
      h("div.fields", firstField, priority.element, pacs.element),
    ),
    read: () => ({ priority: priority.read() ?? 0, pacs: pacs.read() }),
    update: pacs.update,
  };
}
