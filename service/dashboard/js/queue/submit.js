// The form that uploads a scan.

import { upload } from "../api.js";
import { button, errorLine, h, setChildren } from "../dom.js";
import { bytes, jobName } from "../format.js";
import { jobLink } from "../jobs/actions.js";
import { optionsForm } from "../jobs/options-form.js";
import { service } from "../shell/status.js";
import { fileSlot } from "./file-slot.js";

const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

function formData(slots, { options, priority, pacs }) {
  const form = new FormData();
  form.append("options", JSON.stringify(options));
  form.append("priority", priority);
  for (const name of pacs?.length === 0 ? [""] : (pacs ?? [])) form.append("pacs", name);
  for (const slot of slots) if (slot.file()) form.append(slot.name, slot.file());
  return form;
}

/** Why the files cannot be sent, if that shows without sending them. */
function objection(slots) {
  if (!slots[0].file()) return "Choose a scan first.";
  if (slots.some((slot) => slot.count() > 1)) return "Drop one file at a time.";
  const size = slots.reduce((sum, slot) => sum + (slot.file()?.size ?? 0), 0);
  const most = service?.max_upload_bytes ?? Infinity;
  return size > most && `The upload is ${bytes(size)}, and this server’s limit is ${bytes(most)}.`;
}

function uploadMeter() {
  const bar = h("progress", { max: 1, "aria-label": "Upload" });
  const text = h("span.muted");
  let controller;
  const stop = button("Stop", () => controller.abort(), ".quiet");
  const element = h("div.upload", { hidden: true }, h("div.row.apart", text, stop), bar);

  function show(fraction) {
    bar.value = fraction;
    text.textContent =
      fraction < 1 ? `Uploading: ${Math.floor(100 * fraction)}%` : "Checking the scan…";
    stop.disabled = fraction === 1;
  }

  async function send(form, key) {
    controller = new AbortController();
    const warn = (event) => event.preventDefault();
    addEventListener("beforeunload", warn);
    show(0);
    element.hidden = false;
    try {
      return await upload(form, key, show, controller.signal);
    } finally {
      removeEventListener("beforeunload", warn);
      element.hidden = true;
    }
  }

  return { element, send };
}

export function submitForm(onSubmitted) {
  const slots = [
    fileSlot("file", "Scan", "Drop ISMRMRD, a Siemens .dat or a zip of images, or browse", ".large"),
    fileSlot("b1_map", "B1 map", "Optional"),
    fileSlot("t1_map", "T1 map", "Optional"),
    fileSlot("sequence", "Sequence", "For a Pulseq scan", ".wide"),
  ];
  const options = optionsForm();
  const meter = uploadMeter();
  const error = errorLine();
  const accepted = h("p.notice.good.scan-text", { role: "status", hidden: true });
  const details = h("details", h("summary", "Options"), options.element);
  const controls = h(
    "fieldset.stack",
    h(
      "div.slots",
      slots.map((slot) => slot.element),
    ),
    details,
    h("button.primary", "Reconstruct"),
  );
  let key = newKey(); // the same until the form changes, so that a second try cannot make two jobs

  function onchange() {
    key = newKey();
    error.show(null);
    accepted.hidden = true;
  }

  function succeed(job) {
    slots.forEach((slot) => slot.clear());
    setChildren(accepted, "Accepted: ", h("a", { href: jobLink(job) }, jobName(job))).hidden =
      false;
    onSubmitted();
  }

  async function onsubmit(event) {
    event.preventDefault();
    const reason = objection(slots);
    error.show(reason || null);
    if (reason) return;
    controls.disabled = true;
    const job = await meter.send(formData(slots, options.read()), key).catch((refusal) => {
      error.show(refusal.message).scrollIntoView({ block: "nearest" });
    });
    controls.disabled = false;
    if (job) succeed(job);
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
  return { element, update: options.update };
}
