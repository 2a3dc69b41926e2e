// Cancel, run again and delete.

import { post, remove } from "../api.js";
import { button, h } from "../dom.js";
import { ask, tell } from "../shell/dialog.js";
import { named } from "./identity.js";
import { isActive } from "./progress.js";
import { runAgain } from "./rerun.js";

function cancel(job, polling) {
  post(`v1/jobs/${job.id}/cancel`).then(polling.now, (error) =>
    tell("Not cancelled", error.message),
  );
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
      : button("Run again", (event) => runAgain(job.id, event.currentTarget), classes),
    button("Delete", () => confirmDelete(job, polling, onDeleted), classes),
  ];
}
