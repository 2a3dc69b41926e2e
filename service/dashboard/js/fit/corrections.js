// What was corrected in the job, and for the slice on show, by shot and by echo.

import { h, redraw } from "../dom.js";
import { capital } from "../format.js";
import { aboutZero, legend, plot } from "./plot.js";

// Each line is a field of a slice's corrections, its class, and its name in the legend.
const FIGURES = [
  {
    title: "Motion, mm",
    by: "shot",
    least: 0.2,
    lines: [
      ["shot_read_shift_mm", "first", "Read"],
      ["shot_phase_shift_mm", "second", "Phase"],
    ],
  },
  { title: "Shot phase, degrees", by: "shot", least: 1, lines: [["shot_phase_deg", "first"]] },
  { title: "Echo phase, degrees", by: "echo", least: 1, lines: [["echo_phase_deg", "first"]] },
];

function figure({ title, by, least, lines }, found) {
  const count = found[lines[0][0]].length;
  if (!count) return null;
  const dropped = by === "shot" ? found.dropped_shots : [];
  const series = lines.map(([field, name]) => ({
    kind: "line",
    name,
    points: found[field].map((y, i) => ({ x: i + 1, y })).filter((_, i) => !dropped.includes(i)),
  }));
  const values = series.flatMap(({ points }) => points.map(({ y }) => y));
  const { element, draw } = plot();
  draw({
    label: `${title}, by ${by}`,
    x: { name: by, range: [0.5, count + 0.5], least: 1 },
    y: { range: aboutZero(values, least) },
    series: [
      { kind: "bars", name: "dropped", points: dropped.map((i) => ({ x: i + 1 })) },
      ...series,
    ],
  });
  const entries = [
    ...lines.map(([, name, text]) => text && ["line", name, text]),
    dropped.length > 0 && ["bars", "dropped", "Dropped"],
  ];
  return h("figure", h("figcaption.row.apart", title, legend(entries)), element);
}

function sliceDetails(found, hasOtherSlices) {
  if (!found) return null;
  const dropped = found.dropped_shots.map((shot) => shot + 1).join(", ");
  const details = [
    ...FIGURES.map((each) => figure(each, found)),
    dropped && h("small", `Dropped: shot ${dropped}.`),
  ].filter(Boolean);
  const scope = details.length ? "In the slice on show:" : "The slice on show has nothing to plot.";
  return [hasOtherSlices && h("small", scope), details];
}

function content({ phrases, found, slices, state }) {
  if (!phrases.length) {
    return h("p.muted", state === "succeeded" ? "Nothing was corrected." : "None so far.");
  }
  const list = phrases.map((phrase) => h("li", capital(phrase)));
  return [h("ul.phrases", list), sliceDetails(found, slices > 1)];
}

export function correctionsPanel() {
  const body = h("div.found");
  const title = "Corrections";
  const element = h("section.corrections", { "aria-label": title }, h("h2", title), body);

  function show({ corrections: phrases, scan: { slices }, state }, layout) {
    redraw(body, { phrases, found: layout?.corrections, slices, state }, content);
  }

  return { element, show };
}
