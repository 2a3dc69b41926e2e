// The job page's title: thumbnail, label, and where the job came from.

import { h, redraw } from "../dom.js";
import { jobName } from "../format.js";
import { labelButton } from "../jobs/identity.js";
import { thumbnail } from "../jobs/thumbnail.js";

/** `onLabelled` follows a change of the label. */
export function jobHeading(onLabelled) {
  const [picture, title] = [thumbnail(), h("div.title-line")];

  function update(job) {
    picture.update(job);
    redraw(title, job.label, () => [
      h("h1.scan-text", { title: jobName(job) }, jobName(job)),
      labelButton(job, onLabelled),
    ]);
    document.title = `${jobName(job)} · gfmartini`;
  }

  return { picture: picture.element, title, update };
}
