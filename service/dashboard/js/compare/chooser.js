// Asks which other job of the same scan to compare with.

import { send } from "../api.js";
import { h } from "../dom.js";
import { day, jobName, shortId, timeOfDay } from "../format.js";
import { tell } from "../shell/dialog.js";
import { differences } from "./differences.js";

const TITLE = "Compare with";
const NONE = "No other job has this scan. Run again with other options makes one.";

export const compareLink = (job, other) => `#/jobs/${job.id}/compare/${other.id}`;

function choice(job, other) {
  const changes = differences(job, other).map(([name, , value]) => `${name}: ${value}`);
  return h(
    "a.sibling",
    { href: compareLink(job, other) },
    h("b.scan-text", jobName(other)),
    h(
      "small",
      `Job ${shortId(other)} · ${day(other.created_at)} ${timeOfDay(other.created_at)} · ${other.state}`,
    ),
    h("small", changes.join(" · ") || "The same settings"),
  );
}

export async function chooseSibling(job) {
  const siblings = await send("GET", `v1/jobs/${job.id}/siblings`).catch((error) => {
    tell(TITLE, error.message);
  });
  const choices = siblings?.map((other) => choice(job, other));
  if (choices) tell(TITLE, choices.length ? h("div.siblings", choices) : NONE);
}
