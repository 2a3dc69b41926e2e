// A job on one sheet of A4 or Letter paper.

import { button, errorLine, h, setChildren } from "../dom.js";
import { shortId } from "../format.js";
import { backLink, emptyCard, followingPage } from "../job/following.js";
import { describePatient } from "../job/patient.js";
import { jobLink } from "../jobs/identity.js";
import { regionsOf } from "../regions/store.js";
import { choicesFor } from "../viewer/choices.js";
import { loadColours } from "../viewer/colours.js";
import { mapsBehind, suitableWindow } from "../viewer/kinds.js";
import { sliceLoader } from "../viewer/slices.js";
import { sliceOfInterest } from "../viewer/viewer.js";
import { sheetContent } from "./sheet.js";

const MOST_OTHER_SLICES = 6;
const FONT_PT = { usual: 9, least: 2, step: 0.25 };

/** Smaller type rather than a second page, or a warning left out. */
function fit(sheet) {
  for (let size = FONT_PT.usual; size >= FONT_PT.least; size -= FONT_PT.step) {
    sheet.style.fontSize = `${size}pt`;
    if (sheet.scrollHeight <= sheet.clientHeight) return;
  }
}

function showReport(page, polling, job) {
  const back = backLink(jobLink(job), "Job");
  polling.stop();
  if (job.state !== "succeeded") {
    setChildren(page, emptyCard("No report", "A report needs a job that has succeeded.", back));
    return () => {};
  }
  const [choices, store, load] = [choicesFor(job), regionsOf(job), sliceLoader(job)];
  const [sheet, error] = [h("article.sheet", { "aria-label": "Report" }), errorLine()];
  const numbers = Array.from({ length: job.scan.slices }, (_, i) => h("option", i + 1));
  const chooser = h("select", { onchange: show }, numbers);
  const naming = h("input", { type: "checkbox", onchange: show });
  const printing = button("Print", () => print(), ".primary", { disabled: true });
  let requests = 0;

  async function content() {
    await Promise.all([store.refresh(), loadColours()]);
    if (!store.isRead()) throw new Error(store.note());
    if (store.hasUnsaved())
      throw new Error("A region is not saved. Go back and save or discard it.");
    const [regions, index] = [store.all(), chooser.selectedIndex];
    const marked = new Set(regions.map(({ slice }) => slice).filter((other) => other !== index));
    const further = [...marked].sort((a, b) => a - b).slice(0, MOST_OTHER_SLICES);
    const slice = await load(index);
    const others = await Promise.all(further.map((other) => load(other, mapsBehind("t2"))));
    const patient = naming.checked && (await describePatient(job));
    const windowOf = (name) => choices.windows[name] ?? suitableWindow(slice, name) ?? [0, 1];
    return sheetContent({ job, slice, others, regions, windowOf, patient });
  }

  async function show() {
    const request = ++requests;
    printing.disabled = true;
    const made = await content().catch((failure) => failure);
    if (request !== requests) return;
    printing.disabled = made instanceof Error;
    error.show(made.message);
    setChildren(sheet, !printing.disabled && made);
    fit(sheet);
  }

  chooser.selectedIndex = choices.slice ?? sliceOfInterest(job);
  document.title = `T2 report ${shortId(job)}`; // browsers name the PDF after it
  const controls = [
    job.scan.slices > 1 && h("label.row", "Slice", chooser),
    h("label.row", naming, "Name the patient"),
    printing,
  ];
  const header = h("header.job-head", back, h("h1.title", "Report"), controls);
  setChildren(page, header, error.element, h("div.scroll", h("div.paper", sheet)));
  return show;
}

export const reportPage = (id) => followingPage("div.job.report", [id], showReport);
