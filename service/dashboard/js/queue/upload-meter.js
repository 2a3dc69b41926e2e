// The progress of an upload, and the button that stops it.

import { upload } from "../api.js";
import { button, h } from "../dom.js";

export function uploadMeter() {
  const bar = h("progress", { max: 1, "aria-label": "Upload" });
  const text = h("span.muted");
  let controller;
  let which = "";
  const stop = button("Stop", () => controller.abort(), ".quiet");
  const element = h("div.upload", { hidden: true }, h("div.row.apart", text, stop), bar);

  function show(fraction) {
    bar.value = fraction;
    text.textContent =
      fraction < 1
        ? `Uploading${which}: ${Math.floor(100 * fraction)}%`
        : `Checking${which || " the scan"}…`;
    stop.disabled = fraction === 1;
  }

  /** Resolves to the job, or to null if the user stops it. `makeForm` may take a while. */
  async function send(makeForm, key, number, count) {
    which = count > 1 ? ` scan ${number} of ${count}` : "";
    controller = new AbortController();
    const warn = (event) => event.preventDefault();
    addEventListener("beforeunload", warn);
    show(0);
    element.hidden = false;
    try {
      const form = await makeForm();
      return controller.signal.aborted ? null : await upload(form, key, show, controller.signal);
    } finally {
      removeEventListener("beforeunload", warn);
      element.hidden = true;
    }
  }

  return { element, send };
}
