// Cancel, run again and delete.

import { post, remove } from "../api.js";
import { button, h } from "../dom.js";
import { jobName, shortId } from "../format.js";
import { ask, tell } from "../shell/dialog.js";
import { optionsForm } from "./options-form.js";
import { isActive } from "./progress.js";

export const jobLink = (job) => `#/jobs/${job.id}`;

const named = (job) => h("p.scan-text", h("strong", jobName(job)), ` (job ${shortId(job)})`);

function cancel(job, polling) {
  post(`v1/jobs/${job.id}/cancel`).then(polling.now, (error) =>
    tell("Not cancelled", error.message),
  );
}

function runAgain(job) {
  const options = optionsForm(job);
  ask({
    title: "Run again",
    body: [named(job), h("p.muted", "This makes a new job from the stored scan."), options.element],
    confirm: "Run",
    action: async () => {
      location.hash = jobLink(await post(`v1/jobs/${job.id}/rerun`, options.read()));
    },
  });
}

function confirmDelete(job, polling, onDeleted) {
  ask({
    title: "Delete this job?",
    body: [named(job), h("p.muted", "Its scan and maps are removed from the server for good.")],
    confirm: "Delete",
    danger: true,
    // Between polls, so that none asks for a job that has just gone.
    action: () => polling.between(() => remove(`v1/jobs/${job.id}`).then(() => void onDeleted())),
  });
}

/** `polling` is that of the page which shows the job. */
export function actionButtons(job, polling, onDeleted, classes = "") {
  return [
    isActive(job)
      ? button("Cancel", () => cancel(job, polling), classes)
      : button("Run again", () => runAgain(job), classes),
    button("Delete", () => confirmDelete(job, polling, onDeleted), classes),
  ];
}
