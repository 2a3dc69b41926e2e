// Two jobs of one scan side by side, with their difference and both values of each region.

import { getJson, send } from "../api.js";
import { button, h, redraw, setChildren } from "../dom.js";
import { jobName, shortId } from "../format.js";
import { backLink, emptyCard, followingPage } from "../job/following.js";
import { notices } from "../job/notices.js";
import { jobLink } from "../jobs/identity.js";
import { regionsOf } from "../regions/store.js";
import { changeText, pixelsText, t2Text } from "../regions/values.js";
import { mapViewer } from "../viewer/viewer.js";
import { compareLink } from "./chooser.js";
import { differences } from "./differences.js";

const heading = (letter, job) => [
  h("b", letter),
  h("a.scan-text", { href: jobLink(job) }, jobName(job)),
  h("span", shortId(job)),
];

function settingsCard(first, second) {
  const rows = differences(first, second);
  const row = (tag, cells) => h("tr", ...cells.map((text) => h(tag, text)));
  const body = h("tbody", ...rows.map((cells) => row("td", cells)));
  const table = h("table", h("thead", row("th", ["Setting", "A", "B"])), body);
  const title = "Settings that differ";
  const content = rows.length ? table : h("p.muted", "None.");
  return h("section.card.panel", { "aria-label": title }, h("h2", title), content);
}

/** The statistics of the first job's regions in the second's maps. */
function secondValues(first, second, onChange) {
  let regions = [];
  let asked = null;

  async function refresh(slicesDone) {
    const revisions = regionsOf(first)
      .all()
      .map(({ id, revision }) => [id, revision]);
    const news = JSON.stringify([slicesDone, revisions]);
    if (news === asked) return;
    asked = news;
    const list = await send("GET", `v1/jobs/${first.id}/regions?maps_of=${second.id}`).catch(
      () => null,
    );
    if (asked !== news) return;
    if (!list) return void (asked = null); // so that the next update tries again
    regions = list.regions;
    onChange();
  }

  const isSame = (a, b) => a.id === b.id && String(a.points) === String(b.points);
  return { refresh, of: (region) => regions.find((other) => isSame(region, other))?.statistics };
}

async function showPair(page, polling, first, second) {
  const back = backLink(jobLink(first), "Job");
  const refusal = await getJson(`v1/jobs/${first.id}/regions?maps_of=${second.id}`).then(
    () => null,
    (error) => (error.status === 409 ? error.message : Promise.reject(error)),
  );
  if (refusal) {
    polling.stop();
    setChildren(page, emptyCard("These jobs cannot be compared", refusal, back));
    return () => {};
  }
  const siblings = await send("GET", `v1/jobs/${first.id}/siblings`);
  const isOneScan = [first, ...siblings].some(({ id }) => id === second.id);
  if (!page.isConnected) return () => {};

  const inSecond = secondValues(first, second, () => viewer.showRegions());
  const inFirst = (region) => region.statistics;
  const columns = {
    "T2 of A (ms)": (region) => h("b", t2Text(inFirst(region))),
    "T2 of B (ms)": (region) => h("b", t2Text(inSecond.of(region))),
    "B − A (ms)": (region) => changeText(inFirst(region), inSecond.of(region)),
    "Pixels of A": (region) => pixelsText(inFirst(region)),
    "Pixels of B": (region) => pixelsText(inSecond.of(region)),
  };
  const panes = [
    { job: first, heading: heading("A", first), valuesOf: inFirst },
    { job: second, heading: heading("B", second), valuesOf: inSecond.of },
  ];
  const measure = () => inSecond.refresh(second.progress.slices_done);
  const viewer = mapViewer(panes, { title: "Regions of A", columns }, measure);
  const alerts = h("div.alerts");
  const doubt = "B is not among the jobs of A’s scan. Check that the object had not moved.";
  const swap = button("Swap A and B", () => (location.hash = compareLink(second, first)));
  document.title = `Comparison · ${jobName(first)} · gfmartini`;
  setChildren(
    page,
    h("header.job-head", back, h("h1.title", "Comparison"), swap),
    !isOneScan && h("p.notice.warn", doubt),
    alerts,
    viewer.element,
    h("div.below", viewer.regions, settingsCard(first, second)),
  );
  viewer.focus();

  return async function update(...jobs) {
    second = jobs[1];
    const news = jobs.map(({ error, warnings }) => ({ error, warnings }));
    redraw(alerts, news, ([a, b]) => [notices(a, "A"), notices(b, "B")]);
    await Promise.all([viewer.update(...jobs), measure()]);
  };
}

export const comparePage = (id, otherId) =>
  followingPage("div.job.compare", [id, otherId], showPair);
