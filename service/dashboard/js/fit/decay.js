// The decay curve of a pixel or a region.

import { post } from "../api.js";
import { h, segmented, setChildren } from "../dom.js";
import { SCALES, chart, explanation, legendEntries, summary } from "./decay-chart.js";
import { legend, plot } from "./plot.js";

const PAUSE_MS = 60; // between requests, while a region is dragged
const INVITATION = "Click a pixel, or choose a region.";
const UNFINISHED = "The curve comes when this slice is finished.";
const NO_SIGNAL = "There is no signal here.";
const MADE_EARLIER =
  "This job was made by an earlier version, and has no decay curves. Run it again.";

/** `[row, first column, count]` in the saved maps, of pixels of the turned ones. */
function storedRuns({ view, columns }, pixels) {
  const places = Array.from(pixels, (i) => view.stored(i % columns, Math.floor(i / columns)));
  const runs = [];
  for (const [column, row] of places.sort((a, b) => a[1] - b[1] || a[0] - b[0])) {
    const last = runs.at(-1);
    if (last?.[0] === row && last[1] + last[2] === column) last[2]++;
    else runs.push([row, column, 1]);
  }
  return runs;
}

function obstacle({ layout }, pixels) {
  if (!layout.finished) return UNFINISHED;
  if (!layout.maps.includes("residual")) return MADE_EARLIER;
  return pixels.length ? null : NO_SIGNAL;
}

export function decayPanel(job) {
  const curves = plot();
  const scales = segmented("Scale of the decay curve", SCALES, (chosen) => {
    scale = chosen;
    draw();
  });
  const [subject, message] = [h("p.subject"), h("p.message.muted")];
  const notes = h("div.notes");
  let scale = "linear";
  let shown = { text: INVITATION }; // or {title, decay}
  let wanted = null; // the newest request: {path, runs, title, key}
  let clearings = 0;
  let isBusy = false;

  function draw() {
    const { title, decay, text } = shown;
    scales.press(scale);
    message.textContent = text ?? "";
    curves.draw(decay ? chart(decay, scale) : null);
    setChildren(subject, h("b.scan-text", title), decay && h("span.muted", summary(decay)));
    setChildren(
      notes,
      decay && [legend(legendEntries(decay, scale)), h("small", explanation(decay))],
    );
  }

  function say(text, title) {
    wanted = null;
    clearings++;
    shown = { text, title };
    draw();
  }

  async function answerTo(request) {
    const { path, runs, title } = request;
    try {
      const decay = await post(path, { runs });
      return decay.echoes.length ? { title, decay } : { title, text: NO_SIGNAL };
    } catch (error) {
      request.key = null; // so that the same choice asks again
      return { title, text: error.message };
    }
  }

  /** One request at a time, so that a dragged region cannot flood the server. */
  async function catchUp() {
    isBusy = true;
    let asked = null;
    while (wanted && wanted !== asked) {
      const before = clearings;
      const answer = await answerTo((asked = wanted));
      if (before === clearings) shown = answer;
      draw();
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    }
    isBusy = false;
  }

  /** `pixels` are indices into the viewer's `slice`. */
  function show(slice, pixels, title) {
    const reason = obstacle(slice, pixels);
    if (reason) return say(reason, title);
    const [path, runs] = [
      `v1/jobs/${job.id}/slices/${slice.index}/decay`,
      storedRuns(slice, pixels),
    ];
    const key = JSON.stringify([path, runs, title]);
    if (key === wanted?.key) return;
    wanted = { path, runs, title, key };
    if (!isBusy) catchUp();
  }

  const element = h(
    "section.decay",
    { "aria-label": "Decay curve" },
    h("div.row.apart", h("h2", "Decay curve"), scales.element),
    subject,
    h("div.chart", curves.element, message),
    notes,
  );
  draw();
  return { element, show, clear: () => say(INVITATION) };
}
