// The table of jobs. A job keeps its row, so that polling does not disturb focus or a click.

import { h, redraw } from "../dom.js";
import { day, jobName, matrix, plural, protocolName, shortId, timeOfDay } from "../format.js";
import { changeChips, deliveryBadges, jobLink, labelButton, rerunLink } from "../jobs/identity.js";
import { badge, isActive, progressBar, progressText } from "../jobs/progress.js";
import { thumbnail } from "../jobs/thumbnail.js";

const HEADINGS = ["Job", "Matrix", "Acceleration", "Status", "Submitted"];

function notes({ error, warnings, deliveries }) {
  const troubled = deliveries.filter((delivery) => !error && delivery.error);
  const more = warnings.length > 1 ? ` (and ${plural(warnings.length - 1, "more warning")})` : "";
  return [
    error && h("p.note.bad", error),
    warnings.length > 0 && h("p.note.warn", { title: warnings.join("\n") }, warnings[0], more),
    troubled.map(({ destination, state }) =>
      h(
        "p.note.warn",
        state === "delivered"
          ? `Delivered to ${destination} with a warning.`
          : `Not delivered to ${destination}.`,
      ),
    ),
  ];
}

function title(job, onLabelled) {
  const origin = [
    job.label && h("span.scan-text", protocolName(job)),
    shortId(job),
    rerunLink(job),
    job.source === "mrd" && "MRD",
    job.priority && `priority ${job.priority}`,
  ];
  return [
    h(
      "div.title-line",
      h("a.scan-text", { href: jobLink(job) }, jobName(job)),
      labelButton(job, onLabelled),
    ),
    h(
      "small",
      origin.filter(Boolean).map((part, index) => [index > 0 && " · ", part]),
    ),
  ];
}

function remarksOn(job) {
  const chips = [...changeChips(job), ...deliveryBadges(job)];
  return [chips.length > 0 && h("div.chips", chips), notes(job)];
}

function jobRow(job, actions, onLabelled) {
  const { scan } = job;
  const [name, status, buttons] = [h("td.name"), h("td.status"), h("td.actions", { rowspan: 2 })];
  const remarks = h("td", { colspan: HEADINGS.length });
  const picture = thumbnail();
  const element = h(
    "tbody",
    { "data-job": job.id },
    h(
      "tr",
      h("td.preview", { rowspan: 2 }, picture.element),
      name,
      h("td", matrix(scan), h("small", plural(scan.slices, "slice"))),
      h("td", `R = ${scan.acceleration}`, h("small", `${scan.echoes} echoes`)),
      status,
      h("td", timeOfDay(job.created_at), h("small", day(job.created_at))),
      buttons,
    ),
    h("tr.remarks", remarks),
  );

  function update(now) {
    picture.update(now);
    redraw(name, now.label, () => title(now, onLabelled));
    redraw(status, [now.state, now.progress], () => [
      h("div.row", badge(now.state), progressBar(now)),
      h("small", progressText(now)),
    ]);
    redraw(remarks, [now.error, now.warnings, now.deliveries], () => remarksOn(now));
    redraw(buttons, [isActive(now), now.label], () => actions(now));
  }

  return { element, update };
}

/** `actions(job)` makes the buttons of a row. */
export function jobTable(actions, onLabelled) {
  const headings = [h("span.unseen", "Map"), ...HEADINGS, h("span.unseen", "Actions")].map((text) =>
    h("th", { scope: "col" }, text),
  );
  const element = h("table.jobs", { "aria-label": "Jobs" }, h("thead", h("tr", headings)));
  let rows = new Map();

  function update(jobs) {
    const before = rows;
    rows = new Map(
      jobs.map((job) => [job.id, before.get(job.id) ?? jobRow(job, actions, onLabelled)]),
    );
    for (const [id, row] of before) if (!rows.has(id)) row.element.remove();
    jobs.forEach((job, index) => {
      const [row, present] = [rows.get(job.id), element.tBodies[index] ?? null];
      row.update(job);
      if (present !== row.element) element.insertBefore(row.element, present);
    });
    element.hidden = jobs.length === 0;
  }

  update([]);
  return { element, update };
}
