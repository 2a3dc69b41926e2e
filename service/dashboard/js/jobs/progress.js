// A job's state and progress, the same in the queue and on its page.

import { h } from "../dom.js";
import { capital, count, duration } from "../format.js";

export const isActive = (job) => job.state === "queued" || job.state === "running";
export const secondsBetween = (from, to) => (new Date(to) - new Date(from)) / 1000;
export const badge = (state) => h(`span.badge.${state}`, capital(state));

export function progressText(job) {
  const { columns_done: done, columns_total: total, queue_position, seconds_left } = job.progress;
  if (job.state === "succeeded")
    return `in ${duration(secondsBetween(job.created_at, job.finished_at))}`;
  if (!isActive(job)) return "";
  const where =
    job.state === "queued"
      ? queue_position && `position ${count(queue_position)}`
      : `${count(done)} of ${count(total)} columns`;
  const left = seconds_left != null && `${duration(Math.max(1, Math.round(seconds_left)))} left`;
  return [where, job.progress.waiting_for ? "waiting" : left].filter(Boolean).join(" · ");
}

export function progressBar({ state, progress }) {
  const attributes = { value: progress.columns_done, max: progress.columns_total };
  return state === "running" && h("progress", { ...attributes, "aria-label": "Columns solved" });
}
