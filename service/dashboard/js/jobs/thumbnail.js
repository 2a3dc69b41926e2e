// A job's T2 map in small. It is drawn on a canvas, since an <img> cannot send the token.

import { getBlob } from "../api.js";
import { h } from "../dom.js";

const RETRY_MS = 10_000;

/** `update` takes the job, and fetches the picture once it has succeeded. */
export function thumbnail() {
  const canvas = h("canvas", { hidden: true, role: "img", "aria-label": "T2 map in small" });
  let nextTry = 0;

  async function load(job) {
    const picture = await createImageBitmap(await getBlob(`v1/jobs/${job.id}/thumbnail.png`));
    Object.assign(canvas, { width: picture.width, height: picture.height, hidden: false });
    canvas.getContext("2d").drawImage(picture, 0, 0);
  }

  function update(job) {
    if (job.state !== "succeeded" || Date.now() < nextTry) return;
    nextTry = Infinity;
    load(job).catch((error) => error.status === 0 && (nextTry = Date.now() + RETRY_MS));
  }

  return { element: h("span.thumbnail", canvas), update };
}
