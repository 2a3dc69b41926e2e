// What a report says. Its sizes are in em, so that one font size makes it fit the paper.

import { h } from "../dom.js";
import { day, jobName, plural, protocolName, significant, timeOfDay } from "../format.js";
import { assumptionFacts, scanFacts } from "../job/facts.js";
import { notices } from "../job/notices.js";
import { deviationText, pixelsText, regionName, t2Text } from "../regions/values.js";
import { colourBar } from "../viewer/colour-bar.js";
import { KINDS, lacking } from "../viewer/kinds.js";
import { slicePosition } from "../viewer/orientation.js";
import { letters, mapPicture } from "../viewer/picture.js";

const MOST_ROWS = 40;

function figure(slice, name, window, caption, regions = [], hasBar = true) {
  const [picture, bar] = [mapPicture("printed"), colourBar()];
  picture.paint(slice, name, window);
  const drawn = regions.filter((region) => region.slice === slice.index);
  picture.mark(
    slice,
    drawn.map((region) => ({ ...region, label: String(region.id) })),
  );
  bar.show(slice, name, window);
  if (!slice.maps[name]) picture.frame.append(h("div.message", h("span", lacking(name))));
  if (hasBar && name === "t2") picture.frame.append(...letters(slice));
  const stage = h("div.stage", picture.frame, hasBar && bar.element);
  return h(`figure.${name}`, stage, h("figcaption", caption));
}

function regionRows(regions, slices) {
  if (!regions.length) return h("p.muted", "None were drawn.");
  const hasKnown = regions.some((region) => region.known_t2_ms);
  const columns = Object.entries({
    "No.": ({ id }) => id,
    Name: (region) => h("span.scan-text", regionName(region)),
    Slice: slices > 1 && (({ slice }) => slice + 1),
    "T2, mean ± SD (ms)": ({ statistics }) => h("b", t2Text(statistics)),
    "Known T2 (ms)": hasKnown && ((region) => region.known_t2_ms ?? "–"),
    "Deviation (ms)": ({ statistics }) => deviationText(statistics),
    "Valid pixels": ({ statistics }) => pixelsText(statistics),
    "Area (mm²)": ({ statistics }) => significant(statistics.area_mm2),
  }).filter(([, read]) => read);
  const row = (region) => h("tr", ...columns.map(([, read]) => h("td", read(region))));
  const head = h("tr", ...columns.map(([text]) => h("th", text)));
  const rest = regions.length - MOST_ROWS;
  return [
    h("table", h("thead", head), h("tbody", regions.slice(0, MOST_ROWS).map(row))),
    rest > 0 && h("p.muted", `The CSV export has the other ${plural(rest, "region")}.`),
  ];
}

const part = (title, ...content) => h("section", h("h2", title), content);

/** `others` are further slices, shown small. `windowOf(name)` gives a map's window. */
export function sheetContent({ job, slice, others, regions, windowOf, patient }) {
  const place = `slice ${slice.index + 1} of ${job.scan.slices}, ${slicePosition(slice.layout)}`;
  const lacksLong = !slice.maps.long_t2 && " An earlier version made it, so long T2 is black too.";
  const caption = [h("b", "T2"), `, ${place}. Black is no valid fit.`, lacksLong];
  const beside = (name) => figure(slice, name, windowOf(name), KINDS[name].label);
  const below = (one) =>
    figure(one, "t2", windowOf("t2"), `Slice ${one.index + 1}`, regions, false);
  const protocol = jobName(job) !== protocolName(job) && [
    h("span.scan-text", protocolName(job)),
    " · ",
  ];
  return [
    h(
      "header",
      h("h1.scan-text", jobName(job)),
      patient && h("p.patient.scan-text", patient),
      h("p.muted", protocol, `Job ${job.id} · ${day(job.created_at)} ${timeOfDay(job.created_at)}`),
    ),
    h(
      "div.maps",
      figure(slice, "t2", windowOf("t2"), caption, regions),
      ["spin_density", "t2_sd", "residual"].map(beside),
    ),
    others.length > 0 && h("div.others", others.map(below)),
    part("Warnings", job.warnings.length ? notices(job) : h("p.muted", "None.")),
    part("Regions", regionRows(regions, job.scan.slices)),
    h(
      "div.columns",
      part("Assumptions", assumptionFacts(job)),
      h("div", part("Scan", scanFacts(job))),
    ),
    job.corrections.length > 0 &&
      part("Corrections", ...job.corrections.map((text) => h("p", text))),
    h("p.muted.closing", "gfmartini T2 mapping. Research software. Not a medical device."),
  ];
}
