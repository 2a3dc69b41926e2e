// A page that keeps up with one or more jobs.

import { getJson } from "../api.js";
import { h, setChildren } from "../dom.js";
import { isActive } from "../jobs/progress.js";
import { poll } from "../poll.js";
import { regionsOf } from "../regions/store.js";

export const backLink = (href = "#/", text = "Jobs") => h("a.back", { href }, `‹ ${text}`);

export const emptyCard = (title, text, link = backLink()) =>
  h("div.card.empty", h("h1", title), h("p.muted", text), link);

/** `build(element, polling, ...jobs)` fills the page, and gives the function that updates it. */
export function followingPage(selector, ids, build) {
  const element = h(selector);
  let polling;
  let update;
  let jobs;

  function gone(error) {
    if (error.status !== 404) throw error;
    polling.stop();
    setChildren(element, emptyCard("Job not found", error.message));
  }

  async function refresh() {
    jobs = await Promise.all(ids.map((id) => getJson(`v1/jobs/${id}`))).catch(gone);
    if (!jobs || !element.isConnected) return;
    update ??= await build(element, polling, ...jobs);
    await update(...jobs);
    return jobs.some((job) => isActive(job) && !job.progress.waiting_for) ? 150 : 1500;
  }

  function start() {
    const leaving = new AbortController();
    // Another tab may have changed the regions meanwhile.
    addEventListener("focus", () => jobs && regionsOf(jobs[0]).refresh(), {
      signal: leaving.signal,
    });
    polling = poll(refresh);
    return () => (polling.stop(), leaving.abort());
  }

  return { element, start };
}
