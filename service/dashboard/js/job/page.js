// One job: the viewer, and beside it everything needed to judge the result.

import { getJson } from "../api.js";
import { h, redraw, setChildren } from "../dom.js";
import { day, shortId, timeOfDay } from "../format.js";
import { actionButtons } from "../jobs/actions.js";
import { jobHeading } from "../jobs/heading.js";
import { badge, isActive, progressBar, progressText } from "../jobs/progress.js";
import { poll } from "../poll.js";
import { mapViewer } from "../viewer/viewer.js";
import { downloads } from "./downloads.js";
import { assumptionFacts, deliveryFacts, protocolFacts, scanFacts, timingFacts } from "./facts.js";
import { patientLine } from "./patient.js";
import { samplingPattern } from "./sampling.js";

const backLink = () => h("a.back", { href: "#/" }, "‹ Jobs");

function notices({ error, warnings }) {
  return [
    error && h("p.notice.bad", { role: "alert" }, h("strong", "This job failed. "), error),
    warnings.map((warning) => h("p.notice.warn", h("strong", "Warning. "), warning)),
  ];
}

function panel(title, content = h("div")) {
  return {
    element: h("section.card.panel", { "aria-label": title }, h("h2", title), content),
    content,
  };
}

function sidePanels(job, sampling) {
  const [files, pacs, assumed, timings] = [
    "Downloads",
    "PACS delivery",
    "Assumptions",
    "Timings",
  ].map((t) => panel(t));
  const fixed = [panel("Scan", scanFacts(job)), panel("Sampling pattern", sampling)];

  function update(now) {
    redraw(files.content, now.state, () => downloads(now));
    redraw(pacs.content, now.deliveries, deliveryFacts);
    redraw(assumed.content, now.assumptions, () => assumptionFacts(now));
    redraw(timings.content, [now.timings_s, now.finished_at], () => timingFacts(now));
    pacs.element.hidden = now.deliveries.length === 0;
    timings.element.hidden = !now.started_at;
  }

  const panels = [files, pacs, panel("Protocol", protocolFacts(job)), assumed, ...fixed, timings];
  return {
    element: h(
      "aside.panels",
      panels.map(({ element }) => element),
    ),
    update,
  };
}

/** Fills `page`, and returns the function that brings it up to date. */
function showJob(page, job, polling) {
  const sampling = samplingPattern();
  const viewer = mapViewer(job, sampling.show);
  const side = sidePanels(job, sampling.element);
  const [state, actions, alerts] = [h("div.row.state"), h("div.row"), h("div.alerts")];
  const submitted = `Job ${shortId(job)} · ${day(job.created_at)} ${timeOfDay(job.created_at)}`;
  const heading = jobHeading(polling.now);
  const title = h("div.title", heading.title, h("div.row.muted", submitted, patientLine(job)));

  function leave() {
    polling.stop();
    location.hash = "#/";
  }

  async function update(now) {
    redraw(state, now.progress, () => [
      badge(now.state),
      progressBar(now),
      h("span.muted", progressText(now)),
    ]);
    redraw(actions, isActive(now), () => actionButtons(now, polling, leave));
    redraw(alerts, { error: now.error, warnings: now.warnings }, notices);
    heading.update(now);
    side.update(now);
    await viewer.update(now);
  }

  const header = h("header.job-head", backLink(), heading.picture, title, state, actions);
  setChildren(page, header, alerts, h("div.job-body", viewer.element, side.element));
  viewer.focus();
  return update;
}

export function jobPage(id) {
  const element = h("div.job");
  let polling;
  let update;

  function gone(error) {
    if (error.status !== 404) throw error;
    polling.stop();
    setChildren(
      element,
      h("div.card.empty", h("h1", "Job not found"), h("p.muted", error.message), backLink()),
    );
  }

  async function refresh() {
    const job = await getJson(`v1/jobs/${id}`).catch(gone);
    if (!job || !element.isConnected) return;
    update ??= showJob(element, job, polling);
    await update(job);
    return isActive(job) && !job.progress.waiting_for ? 150 : 1500;
  }

  return { element, start: () => (polling = poll(refresh)).stop };
}
