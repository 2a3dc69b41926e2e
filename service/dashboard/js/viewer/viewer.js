// The map viewer: which slice and map are on show, and the controls around them.

import { h, segmented } from "../dom.js";
import { capital } from "../format.js";
import { isActive } from "../jobs/progress.js";
import { loadColours } from "./colours.js";
import { drawing } from "./drawing.js";
import { KEY_HELP, listen } from "./input.js";
import { KINDS, mapNames } from "./kinds.js";
import { regionTable } from "./region-table.js";
import { sliceLoader } from "./slices.js";
import { mapStage } from "./stage.js";
import { windowControl } from "./window-control.js";

function caveat(job, slice) {
  if (slice.layout.finished) return "";
  if (!isActive(job)) return `${capital(job.state)} before this slice was finished`;
  return slice.maps.t2.every(Number.isNaN) ? "Waiting for the first columns" : "";
}

/** The slice being solved, or once none is, the middle of those that were. */
function sliceOfInterest(job) {
  const { slices_done: done, slices_total: total } = job.progress;
  return isActive(job) ? Math.min(done, total - 1) : Math.floor(done / 2);
}

export function mapViewer(job, onLayout) {
  const { slices } = job.scan;
  const names = mapNames(job);
  const load = sliceLoader(job, names);
  const stage = mapStage(slices);
  const tabs = segmented(
    "Map",
    Object.fromEntries(names.map((n) => [n, KINDS[n].label])),
    chooseMap,
  );
  const windows = windowControl(showMap);
  const regions = regionTable(job, { onChange: showMarks, onGoTo: chooseSlice });
  const pen = drawing(job.scan, () => slice, regions.add, showMarks);
  const oninput = () => chooseSlice(slider.valueAsNumber - 1);
  const slider = h("input", { type: "range", min: 1, max: slices, value: 1, oninput });
  let chosenMap = "t2";
  let chosenIndex = null; // until the user chooses, the viewer follows the work
  let slice = null;
  let lastNews = null;
  let requests = 0;

  const wantedIndex = () => chosenIndex ?? sliceOfInterest(job);
  const shownMap = () => (slice.maps[chosenMap] ? chosenMap : "t2");

  function showMap() {
    if (!slice) return;
    stage.showMap(slice, shownMap(), windows.choose(slice, shownMap()));
    tabs.press(shownMap());
    for (const tab of tabs.buttons) tab.disabled = !slice.maps[tab.value];
    showMarks();
  }

  function showMarks() {
    if (!slice) return;
    stage.showOutlines(slice, [...regions.onSlice(slice.index), ...pen.outlines()]);
    stage.showValue(slice, shownMap(), pen.cursor());
  }

  async function showSlice() {
    const [index, request] = [wantedIndex(), ++requests];
    slider.value = index + 1;
    const [loaded] = await Promise.all([load(index), loadColours()]);
    if (request !== requests) return; // a later one has overtaken it
    stage.showMessage(caveat(job, loaded));
    if (loaded === slice) return;
    slice = loaded;
    pen.commands.dropRegion();
    onLayout(slice.layout);
    showMap();
  }

  function chooseMap(name) {
    chosenMap = name ?? chosenMap;
    showMap();
  }

  function chooseSlice(index) {
    chosenIndex = Math.max(0, Math.min(slices - 1, index));
    showSlice().catch((error) => {
      stage.showMessage(error.message);
      lastNews = null; // so that the next update tries again
    });
  }

  async function update(now) {
    job = now;
    const news = [job.state, job.progress.columns_done, job.progress.slices_done].join();
    if (news !== lastNews) await showSlice();
    lastNews = news;
  }

  const card = h(
    "section.card.viewer",
    { "aria-label": "Viewer" },
    h("div.row.apart.tools", tabs.element, windows.element, pen.element),
    stage.element,
    h("label.row.slices", { hidden: slices === 1 }, h("span.muted", "Slice"), slider),
    h("p.keys", { id: "keys" }, KEY_HELP),
  );
  listen(card, stage, {
    ...pen.commands,
    stepSlice: slices > 1 && ((step) => chooseSlice(wantedIndex() + step)),
    chooseMap: (position) => chooseMap(names[position]),
    adjustWindow: windows.adjust,
  });
  const focus = () => stage.element.focus({ preventScroll: true, focusVisible: false });
  return { element: h("div.stack", card, regions.element), update, focus };
}
