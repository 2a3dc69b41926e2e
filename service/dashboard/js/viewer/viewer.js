// The map viewer: which slice and map are on show, and the controls around them.

import { h, segmented } from "../dom.js";
import { capital } from "../format.js";
import { isActive } from "../jobs/progress.js";
import { regionEditor } from "../regions/editor.js";
import { middle } from "../regions/geometry.js";
import { regionsOf } from "../regions/store.js";
import { regionTable } from "../regions/table.js";
import { regionName, t2Text } from "../regions/values.js";
import { sharedCamera } from "./camera.js";
import { choicesFor } from "./choices.js";
import { loadColours } from "./colours.js";
import { fullScreen } from "./full-screen.js";
import { listenToKeys, showHelp } from "./keys.js";
import { KINDS, mapNames, mapsBehind } from "./kinds.js";
import { sliceMosaic } from "./mosaic.js";
import { toFractions } from "./picture.js";
import { listenToPointer, stepWithWheel } from "./pointer.js";
import { differenceOf, sliceLoader, withWeighted } from "./slices.js";
import { sliceSlider, teSlider } from "./sliders.js";
import { mapStage } from "./stage.js";
import { toolbox } from "./toolbox.js";
import { windowControl } from "./window-control.js";

const ZOOM_STEP = Math.SQRT2;

function caveat(job, slice) {
  if (slice.layout.finished) return "";
  if (!isActive(job)) return `${capital(job.state)} before this slice was finished`;
  return slice.maps.t2.some((t2) => t2 > 0) ? "" : "Waiting for the first columns";
}

/** The slice being solved, or once none is, the middle of those that were. */
export function sliceOfInterest(job) {
  const { slices_done: done, slices_total: total } = job.progress;
  return isActive(job) ? Math.min(done, total - 1) : Math.floor(done / 2);
}

/** The selected region carries its result, which is then in view wherever the table is. */
function labelled(mark, valuesOf) {
  const { region, isSelected, isChanging, isPixel } = mark;
  if (!region) return { ...mark, tone: isPixel ? "pixel" : "selected" };
  const values = isSelected && !isChanging && valuesOf?.(region);
  const result = values && t2Text(values) + (values.valid_pixels ? " ms" : "");
  const label = [regionName(region), region.problem ? "not saved" : result].filter(Boolean);
  const tone = region.problem ? "unsaved" : isSelected ? "selected" : "plain";
  return { ...mark, tone, label: valuesOf && label.join(" · "), hasHandles: isSelected };
}

/**
 * `panes` are one job, or two beside their difference: `{job, heading, valuesOf(region)}`. The
 * regions are the first one's, and `table` says how to list them. `onView` gets
 * `{slice, region, pixel}` after a change of any of these, or of the regions.
 */
export function mapViewer(panes, table, onView) {
  let jobs = panes.map(({ job }) => job);
  const [job] = jobs;
  const [isPair, count] = [jobs.length > 1, job.scan.slices];
  const [choices, store, names] = [choicesFor(job), regionsOf(job), mapNames(jobs)];
  const loaders = jobs.map(sliceLoader);
  const stages = panes.map(({ heading }) => mapStage(count, heading));
  if (isPair) stages.push(mapStage(count, h("b", "T2 difference, B − A")));
  const labels = Object.fromEntries(names.map((name) => [name, KINDS[name].label]));
  const tabs = segmented("Map", labels, chooseMap);
  const windows = windowControl("Window", choices.windows, showMaps);
  const differenceWindow = isPair && windowControl("Difference", {}, showMaps);
  const camera = sharedCamera((view) => stages.forEach((stage) => stage.look(view)));
  const editor = regionEditor(job.scan, store, () => slices[0], showMarks);
  const regions = regionTable(job, store, { ...table, onSelect: goTo });
  const slider = sliceSlider(count, chooseSlice);
  const echoTime = teSlider(choices.teMs, (teMs) => ((choices.teMs = teMs), showMaps()));
  const loadTile = async (index, name) => shownAs(await loaders[0](index, mapsBehind(name)));
  const mosaic = sliceMosaic(count, loadTile, (index) => (chooseSlice(index), toggleMosaic()));
  let chosenMap = "t2";
  let slices = []; // one for each job
  let shown = []; // `{slice, name}` for each stage
  let lastNews = null;
  let lastSelection = null;
  let requests = 0;

  const wantedIndex = () => choices.slice ?? sliceOfInterest(jobs[0]);
  const isFinished = () => slices.every(({ layout }) => layout.finished);
  const shownAs = (slice) => (chosenMap === "weighted" ? withWeighted(slice, choices.teMs) : slice);
  const focus = () => stages[0].element.focus({ preventScroll: true, focusVisible: false });

  function showMaps() {
    if (!slices.length) return;
    const name = isFinished() ? chosenMap : "t2";
    shown = slices.map((slice) => ({ slice: shownAs(slice), name }));
    const leading = shown.find(({ slice }) => slice.maps[name]) ?? shown[0];
    const window = windows.choose(leading.slice, name);
    shown.forEach(({ slice }, i) => stages[i].showMap(slice, name, window, caveat(jobs[i], slice)));
    if (isPair) showDifference(differenceOf(...slices), "difference");
    if (!mosaic.element.hidden) mosaic.show(shown[0].slice, name, window, store.all());
    tabs.press(name);
    for (const tab of tabs.buttons) tab.disabled = tab.value !== "t2" && !isFinished();
    echoTime.hidden = name !== "weighted";
    showMarks();
  }

  function showDifference(slice, name) {
    const missing = isFinished() ? "" : "This needs the slice of both jobs";
    stages[2].showMap(slice, name, differenceWindow.choose(slice, name), missing);
    shown.push({ slice, name });
  }

  function showMarks() {
    if (!slices.length) return;
    const marks = editor.marks();
    shown.forEach(({ slice, name }, i) => {
      const drawn = marks.map((mark) => labelled(mark, panes[i]?.valuesOf));
      stages[i].picture.mark(slice, drawn);
      stages[i].showValue(slice, name, editor.cursor());
    });
    const selection = [slices[0], editor.region(), String(editor.pixel())];
    if (selection.every((part, i) => part === lastSelection?.[i])) return;
    lastSelection = selection;
    regions.show(editor.region());
    onView({ slice: slices[0], region: editor.region(), pixel: editor.pixel() });
  }

  function showRegions() {
    lastSelection = null;
    if (mosaic.element.hidden) showMarks();
    else showMaps();
  }

  async function showSlice() {
    const [index, request] = [wantedIndex(), ++requests];
    slider.show(index);
    const [loaded] = await Promise.all([
      Promise.all(loaders.map((load) => load(index))),
      loadColours(),
    ]);
    if (request !== requests) return; // a later one has overtaken it
    if (index !== slices[0]?.index) editor.cancel();
    slices = loaded;
    showMaps();
  }

  function chooseMap(name) {
    chosenMap = name ?? chosenMap;
    showMaps();
  }

  function chooseSlice(index) {
    choices.slice = Math.max(0, Math.min(count - 1, index));
    showSlice().catch((error) => {
      stages.forEach((stage) => stage.showMessage(error.message));
      lastNews = null; // so that the next update tries again
    });
  }

  function goTo(region) {
    editor.select(region);
    if (region.slice !== wantedIndex()) chooseSlice(region.slice);
    reveal(middle(region.points));
  }

  function reveal(point) {
    if (slices.length) camera.reveal(toFractions(slices[0], point));
  }

  /** From a direction on the screen to one in the saved maps. */
  function stored(direction) {
    const [to, from] = [direction, [0, 0]].map((point) => slices[0].view.stored(...point));
    return [to[0] - from[0], to[1] - from[1]];
  }

  function toggleMosaic() {
    mosaic.element.hidden = !mosaic.element.hidden;
    stages[0].element.hidden = !mosaic.element.hidden;
    showModes();
    showMaps();
    if (mosaic.element.hidden) focus();
    else tools.element.querySelector("[aria-label=Mosaic]").focus();
  }

  function showModes() {
    tools.showModes(!mosaic.element.hidden, screen.isOn());
  }

  /** Right and up make a region larger. */
  function growRegion([right, down]) {
    editor.grow(stored([right, down]).map((part) => (Math.abs(part) * (right - down)) / 2));
  }

  async function update(...now) {
    jobs = now;
    const news = JSON.stringify(now.map(({ state, progress }) => [state, progress.columns_done]));
    const done = now.map(({ progress }) => progress.slices_done).join();
    if (done !== lastNews?.done || !store.isRead()) store.refresh();
    if (news !== lastNews?.news || done !== lastNews?.done) await showSlice();
    lastNews = { news, done };
  }

  const onceShown = (command) => (direction) => slices.length && command(direction);
  const commands = {
    stepSlice: count > 1 && ((step) => chooseSlice(wantedIndex() + step)),
    chooseMap: (position) => chooseMap(names[position]),
    zoomIn: () => camera.zoomBy(ZOOM_STEP),
    zoomOut: () => camera.zoomBy(1 / ZOOM_STEP),
    fit: camera.fit,
    pan: camera.step,
    mosaic: count > 1 && !isPair && toggleMosaic,
    fullScreen: () => screen.toggle(),
    help: showHelp,
    moveCursor: onceShown((direction) => reveal(editor.moveCursor(stored(direction)))),
    toggleDrawing: () => editor.toggleDrawing(tools.tool() === "pan" ? "ellipse" : tools.tool()),
    nextRegion: () => (editor.selectNext(), editor.region() && goTo(editor.region())),
    moveRegion: onceShown((direction) => editor.move(stored(direction))),
    growRegion: onceShown(growRegion),
    removeRegion: () => editor.region() && regions.remove(editor.region()),
    escape: () => (screen.isOn() ? screen.toggle() : editor.escape()),
  };
  const tools = toolbox(commands);
  const pictures = h("div.stages", ...stages.map(({ element }) => element), mosaic.element);
  const element = h(
    isPair ? "section.card.viewer.pair" : "section.card.viewer",
    { "aria-label": "Viewer" },
    h("div.row.tools", tabs.element, windows.element, isPair && differenceWindow.element),
    h("div.desk", tools.element, pictures, slider.element, echoTime),
  );
  const screen = fullScreen(element, showModes);

  listenToKeys(element, commands);
  if (commands.stepSlice) stepWithWheel(pictures, commands.stepSlice);
  stages.forEach((stage, i) => {
    const adjustWindow = (i === 2 ? differenceWindow : windows).adjust;
    listenToPointer(stage, {
      editor,
      camera,
      adjustWindow,
      tool: tools.tool,
      slice: () => slices[0],
    });
  });
  store.listen(showRegions);
  return { element, regions: regions.element, update, focus, showRegions };
}
