// One job: the viewer, and beside it everything needed to judge the result.

import { chooseSibling } from "../compare/chooser.js";
import { button, h, redraw, setChildren } from "../dom.js";
import { day, shortId, timeOfDay } from "../format.js";
import { actionButtons } from "../jobs/actions.js";
import { jobHeading } from "../jobs/heading.js";
import { jobLink } from "../jobs/identity.js";
import { badge, isActive, progressBar, progressText } from "../jobs/progress.js";
import { detailsText, isPartial, pixelsText, t2Text } from "../regions/values.js";
import { mapViewer } from "../viewer/viewer.js";
import { backLink, followingPage } from "./following.js";
import { notices } from "./notices.js";
import { sidePanels } from "./panels.js";
import { patientLine } from "./patient.js";

const valuesOf = (region) => region.statistics;

const REGION_TABLE = {
  columns: {
    "T2 (ms)": ({ statistics }) => h("b", t2Text(statistics)),
    Pixels: ({ statistics }) =>
      h(isPartial(statistics) ? "span.partial" : "span", pixelsText(statistics)),
  },
  details: ({ statistics }) => detailsText(statistics),
};

function resultButtons(job) {
  const disabled = job.state !== "succeeded";
  return [
    button("Compare", () => chooseSibling(job)),
    button("Report", () => (location.hash = `${jobLink(job)}/report`), "", { disabled }),
  ];
}

/** Fills `page`, and returns the function that brings it up to date. */
function showJob(page, polling, job) {
  const side = sidePanels(job);
  const viewer = mapViewer([{ job, valuesOf }], REGION_TABLE, side.showView);
  const [state, actions, alerts] = [h("div.row.state"), h("div.row"), h("div.alerts")];
  const time = h("span.time", ` · ${day(job.created_at)} ${timeOfDay(job.created_at)}`);
  const submitted = h("span", `Job ${shortId(job)}`, time);
  const heading = jobHeading(polling.now);
  const title = h("div.title", heading.title, h("div.row.muted", submitted, patientLine(job)));

  function leave() {
    polling.stop();
    location.hash = "#/";
  }

  async function update(now) {
    redraw(state, [now.state, now.progress], () => [
      badge(now.state),
      progressBar(now),
      h("span.muted", progressText(now)),
    ]);
    redraw(actions, [isActive(now), now.label], () => [
      resultButtons(now),
      actionButtons(now, polling, leave),
    ]);
    redraw(alerts, { error: now.error, warnings: now.warnings }, notices);
    heading.update(now);
    side.update(now);
    await viewer.update(now);
  }

  const header = h("header.job-head", backLink(), heading.picture, title, state, actions);
  const panels = h("aside.panels", viewer.regions, side.elements);
  setChildren(page, header, h("div.job-body", alerts, viewer.element, panels));
  viewer.focus();
  return update;
}

export const jobPage = (id) => followingPage("div.job", [id], showJob);
