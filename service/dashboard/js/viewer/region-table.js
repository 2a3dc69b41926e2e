// The regions drawn so far, with their statistics.

import { button, h, saveFile, setChildren } from "../dom.js";
import { count, shortId, significant } from "../format.js";
import { regionsCsv } from "./csv.js";
import { KINDS } from "./kinds.js";

const HEADINGS = [
  "Region",
  "Slice",
  "T2 (ms)",
  "Spin density",
  "Deviation (ms)",
  "Valid pixels",
  "Area (mm²)",
];
const HINT = "Drag on a finished map to measure the mean and SD of a region.";

function meanAndSd(region, name) {
  const { mean, sd } = region[name];
  const { format } = KINDS[name];
  return mean === null ? "–" : [format(mean), sd !== null && ` ± ${format(sd)}`];
}

export function regionTable(job, { onChange, onGoTo }) {
  const regions = [];
  const content = h("div.scroll");
  const save = button("Export CSV", () =>
    saveFile(regionsCsv(job, regions), `${shortId(job)}-regions.csv`),
  );
  const heading = h("div.row.apart", h("h2", "Regions"), save);
  let drawn = 0;

  function row(region) {
    const { number, slice, validPixels, pixels } = region;
    const cells = [
      number,
      button(slice + 1, () => onGoTo(slice), ".link", { "aria-label": `Go to slice ${slice + 1}` }),
      h("b", meanAndSd(region, "t2")),
      meanAndSd(region, "spin_density"),
      meanAndSd(region, "t2_sd"),
      validPixels === pixels
        ? count(pixels)
        : h("span.partial", `${count(validPixels)} of ${count(pixels)}`),
      significant(region.areaMm2),
      button("Remove", () => remove(region), ".quiet", { "aria-label": `Remove region ${number}` }),
    ];
    return h(
      "tr",
      cells.map((cell) => h("td", cell)),
    );
  }

  function show() {
    const head = h(
      "thead",
      h(
        "tr",
        HEADINGS.map((text) => h("th", { scope: "col" }, text)),
        h("td"),
      ),
    );
    setChildren(
      content,
      regions.length ? h("table", head, h("tbody", regions.map(row))) : h("p.muted", HINT),
    );
    save.disabled = regions.length === 0;
  }

  function add(region) {
    regions.push({ ...region, number: ++drawn });
    show();
  }

  function remove(region) {
    regions.splice(regions.indexOf(region), 1);
    show();
    onChange();
  }

  show();
  const element = h("section.card.regions", { "aria-label": "Regions" }, heading, content);
  return { element, add, onSlice: (index) => regions.filter(({ slice }) => slice === index) };
}
