// The cards beside the viewer.

import { h, redraw } from "../dom.js";
import { correctionsPanel } from "../fit/corrections.js";
import { decayPanel } from "../fit/decay.js";
import { calibrationPanel } from "../protocols/calibration.js";
import { pixelsInside } from "../regions/geometry.js";
import { regionsOf } from "../regions/store.js";
import { regionName } from "../regions/values.js";
import { downloads } from "./downloads.js";
import { assumptionFacts, deliveryFacts, protocolFacts, scanFacts, timingFacts } from "./facts.js";
import { samplingPattern } from "./sampling.js";

function panel(title, content = h("div")) {
  return {
    element: h("section.card.panel", { "aria-label": title }, h("h2", title), content),
    content,
  };
}

/** Shows the curve of the selected region or pixel, whenever that is another. */
function decayOfSelection(job) {
  const decay = decayPanel(job);
  let shown = null;

  function show({ slice, region, pixel }) {
    const title = region ? regionName(region) : pixel && `Column ${pixel[0]}, row ${pixel[1]}`;
    const news = JSON.stringify([slice.index, slice.layout.finished, title, region?.points]);
    if (news === shown) return;
    shown = news;
    if (!title) return decay.clear();
    const indices = [...(region ? pixelsInside(region) : [pixel])].map((place) => {
      const [x, y] = slice.view.shown(...place);
      return y * slice.columns + x;
    });
    decay.show(slice, indices, title);
  }

  return { element: decay.element, show };
}

/** The calibration works on the regions that the server has. */
function calibrationOfRegions(job) {
  const [{ element, update }, store] = [calibrationPanel(job), regionsOf(job)];
  const show = ({ region }) => update({ regions: store.all().filter(({ id }) => id), region });
  return { element, show };
}

export function sidePanels(job) {
  const [decay, corrections, sampling] = [
    decayOfSelection(job),
    correctionsPanel(),
    samplingPattern(),
  ];
  const calibration = calibrationOfRegions(job);
  const titles = ["Downloads", "PACS delivery", "Assumptions", "Timings"];
  const [files, pacs, assumed, timings] = titles.map((title) => panel(title));
  let layout = null;
  for (const { element } of [decay, corrections]) element.classList.add("card", "panel");

  function showFiles() {
    const isEarlier = Boolean(layout?.finished) && !layout.maps.includes("residual");
    redraw(files.content, [job.state, isEarlier], () => downloads(job, isEarlier));
  }

  function showView(view) {
    decay.show(view);
    calibration.show(view);
    if (view.slice.layout === layout) return;
    layout = view.slice.layout;
    sampling.show(layout);
    showFiles();
    corrections.show(job, layout);
  }

  function update(now) {
    const hasEnded = now.state !== job.state;
    job = now;
    if (hasEnded && layout) corrections.show(job, layout);
    showFiles();
    redraw(pacs.content, now.deliveries, deliveryFacts);
    redraw(assumed.content, now.assumptions, () => assumptionFacts(now));
    redraw(timings.content, [now.timings_s, now.finished_at], () => timingFacts(now));
    pacs.element.hidden = now.deliveries.length === 0;
    timings.element.hidden = !now.started_at;
  }

  const panels = [
    ...[decay, files, pacs, assumed, corrections],
    panel("Protocol", protocolFacts(job)),
    panel("Calibration", calibration.element),
    panel("Scan", scanFacts(job)),
    panel("Sampling pattern", sampling.element),
    timings,
  ];
  return { elements: panels.map(({ element }) => element), showView, update };
}
