// The form that uploads scans.

import { errorLine, h, setChildren } from "../dom.js";
import { bytes, jobName } from "../format.js";
import { jobLink } from "../jobs/identity.js";
import { optionsForm } from "../jobs/options-form.js";
import { routingForm } from "../jobs/routing-form.js";
import { service } from "../shell/status.js";
import { defaultsNote } from "./defaults.js";
import { fileSlot } from "./file-slot.js";
import { scanList } from "./scan-list.js";
import { uploadMeter } from "./upload-meter.js";

const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** Each part is named after its field, as a file's own name may identify the patient. */
async function formData({ scan, sequence }, maps, { options, priority, pacs }) {
  const form = new FormData();
  form.append("options", JSON.stringify(options));
  form.append("priority", priority);
  form.append("label", scan.label.value);
  for (const name of pacs?.length === 0 ? [""] : (pacs ?? [])) form.append("pacs", name);
  const files = [["file", await scan.body()], ["sequence", sequence], ...maps];
  for (const [name, file] of files) if (file) form.append(name, file, name);
  return form;
}

/** Why the files cannot be sent, if that shows without sending them. */
function objection({ scans, unpaired }, slots) {
  if (scans.length === 0) return "Choose a scan first.";
  if (unpaired.length > 0)
    return `${unpaired[0].path} belongs to no scan. Name it as its scan, or send one sequence at a time.`;
  if (slots.some((slot) => slot.count() > 1)) return "Drop one map at a time.";
  const maps = slots.reduce((sum, slot) => sum + (slot.file()?.size ?? 0), 0);
  const size = maps + Math.max(...scans.map((one) => one.scan.size + (one.sequence?.size ?? 0)));
  const most = service?.max_upload_bytes ?? Infinity;
  return size > most && `The upload is ${bytes(size)}, and this server’s limit is ${bytes(most)}.`;
}

export function submitForm(onSubmitted) {
  const error = errorLine();
  const list = scanList(error.show);
  const slots = [
    fileSlot("b1_map", "B1 map", "Optional"),
    fileSlot("t1_map", "T1 map", "Optional"),
  ];
  const [options, routing, meter] = [optionsForm(), routingForm(), uploadMeter()];
  const defaults = defaultsNote(options);
  const accepted = h("p.notice.good.scan-text", { role: "status", hidden: true });
  const details = h(
    "details",
    { ontoggle: showDefaults },
    h("summary", "Options"),
    h("div.stack", defaults.element, options.element, routing.element),
  );
  const controls = h(
    "fieldset.stack",
    h(
      "div.slots",
      list.zone,
      slots.map((slot) => slot.element),
    ),
    list.elements,
    details,
    h("button.primary", "Reconstruct"),
  );
  let keys = new Map(); // the same until the form changes, so that a second try cannot make two jobs

  function showDefaults() {
    if (details.open) defaults.show(list.read().scans);
    else defaults.stop();
  }

  function onchange({ target }) {
    keys = new Map();
    error.show(null);
    accepted.hidden = true;
    if (list.elements.includes(target)) showDefaults();
  }

  /** One refused scan does not hold up the others. Without an answer, the rest would fare alike. */
  async function sendAll(chosen) {
    const request = { options: options.read(), ...routing.read() };
    const maps = slots.map((slot) => [slot.name, slot.file()]);
    const [jobs, faults] = [new Map(), []];
    controls.disabled = true;
    for (const [index, one] of chosen.entries()) {
      keys.set(one.scan, keys.get(one.scan) ?? newKey());
      try {
        const makeForm = () => formData(one, maps, request);
        const job = await meter.send(makeForm, keys.get(one.scan), index + 1, chosen.length);
        if (!job) break;
        jobs.set(one.scan, job);
        onSubmitted();
      } catch (refusal) {
        faults.push(chosen.length > 1 ? `${one.scan.name}: ${refusal.message}` : refusal.message);
        if (![413, 422, undefined].includes(refusal.status)) break;
      }
    }
    controls.disabled = false;
    return { jobs, faults };
  }

  function report({ jobs, faults }) {
    const unchanged = keys;
    if (jobs.size > 0) list.sent(...jobs.keys());
    if (list.read().scans.length === 0) slots.forEach((slot) => slot.clear());
    keys = unchanged;
    const links = [...jobs.values()].map((job, index) => [
      index > 0 && ", ",
      h("a.scan-text", { href: jobLink(job) }, jobName(job)),
    ]);
    setChildren(accepted, "Accepted: ", links).hidden = jobs.size === 0;
    error.show(faults.join("\n"));
    (faults.length ? error.element : accepted).scrollIntoView({ block: "nearest" });
  }

  async function onsubmit(event) {
    event.preventDefault();
    const reason = objection(list.read(), slots);
    error.show(reason || null).scrollIntoView({ block: "nearest" });
    if (!reason) report(await sendAll(list.read().scans));
  }

  const element = h(
    "form.card.stack.submit",
    { onsubmit, onchange, "aria-label": "New scan" },
    h("h2", "New scan"),
    controls,
    meter.element,
    error.element,
    accepted,
  );
  element.addEventListener("invalid", () => (details.open = true), true);
  return { element, update: routing.update, showDefaults };
}
