// Fetched rather than linked, since a link cannot carry the token.

import { getBlob } from "../api.js";
import { button, errorLine, h, saveFile } from "../dom.js";
import { shortId } from "../format.js";

const FILES = [
  ["DICOM", "dicom", "dicom.zip"],
  ["NIfTI", "nifti", "nifti.zip"],
  ["PNG", "preview.png", "preview.png"],
];
const DIAGNOSTICS = [
  "DICOM with the residual and long T2",
  "dicom?diagnostics=true",
  "dicom-diagnostics.zip",
];

const MADE_EARLIER =
  "An earlier version made this job, so its files lack the residual and long T2.";

export function downloads(job, isEarlier) {
  const error = errorLine();

  async function save(target, route, name) {
    if (target.ariaBusy === "true") return;
    target.ariaBusy = "true";
    error.show(null);
    try {
      saveFile(await getBlob(`v1/jobs/${job.id}/${route}`), `${shortId(job)}-${name}`);
    } catch (failure) {
      error.show(failure.message);
    }
    target.ariaBusy = null;
  }

  const disabled = job.state !== "succeeded";
  const offer = ([label, route, name], classes) =>
    button(label, ({ target }) => save(target, route, name), classes, { disabled });
  const buttons = FILES.map((file) => offer(file));
  const more = isEarlier ? h("small", MADE_EARLIER) : offer(DIAGNOSTICS, ".link");
  return h("div.stack", h("div.downloads", buttons, more), error.element);
}
