// The job page's panel that calibrates the pulses on a phantom's regions.

import { getJson, post, remove } from "../api.js";
import { button, errorLine, h, redraw } from "../dom.js";
import { isPulseKey } from "../jobs/options-form.js";
import { runAgain } from "../jobs/rerun.js";
import { regionsOf } from "../regions/store.js";
import { errorTable, storeCalibration } from "./calibration-result.js";
import { knownValues } from "./known-values.js";
import { findProtocol } from "./store.js";

const POLL_MS = 500;
const STEPS =
  "Draw a region well within each vial. Type its known T2, and if you can its T1, at your " +
  "field strength and temperature.";

/** `update` takes the job page's view, with its regions. */
export function calibrationPanel(job) {
  const route = `v1/jobs/${job.id}/calibration`;
  const error = errorLine();
  const known = knownValues(regionsOf(job), error.show);
  const [start, outcome] = [h("button", "Calibrate"), h("div.stack.outcome")];
  const form = h(
    "form.stack",
    { onsubmit, hidden: true },
    h("small", STEPS),
    known.element,
    start,
    error.element,
    outcome,
  );
  const offer = button("Calibrate on this phantom", open);
  const element = h("div.stack.calibration", offer, form);
  const report = (failure) => error.show(failure.message);
  let [calibration, storedAs, regionsSeen, timer, asked] = [null, null, null, null, 0];

  function open() {
    [offer.hidden, form.hidden] = [true, false];
  }

  function running() {
    const stop = button("Stop", () => remove(route).then(refresh, report), ".quiet");
    return [
      h("div.row.apart", h("span.muted", { role: "status" }, "Calibrating…"), stop),
      job.scan.acceleration > 1 &&
        h(
          "small",
          "An undersampled scan is reconstructed for each trial, which takes a while. You can leave this page.",
        ),
    ];
  }

  function stored() {
    const isOwn = findProtocol([storedAs], job.protocol ?? job.scan.protocol_name);
    const rerun = (event) => runAgain(job.id, event.currentTarget, (key) => !isPulseKey(key));
    const link = h("a.scan-text", { href: "#/protocols" }, storedAs.name);
    return [
      h("p.notice.good", { role: "status" }, "Stored for ", link, ". This job keeps its maps."),
      isOwn && button("Run again with it", rerun),
    ];
  }

  function store() {
    error.show(null);
    storeCalibration(job, calibration, (protocol) => show(calibration, protocol)).catch(report);
  }

  function finished({ regions, before, after, pulses, warnings, error: refusal, is_outdated }) {
    return [
      is_outdated &&
        h("p.notice.warn", "The regions have changed since this result. Calibrate again."),
      refusal && h("p.notice.bad", { role: "alert" }, refusal),
      regions.length > 0 && errorTable(regions),
      pulses && h("div", h("small", `Before: ${before}.`), h("p", `After: ${after}.`)),
      warnings.map((warning) => h("p.note.warn", warning)),
      pulses &&
        !is_outdated &&
        (storedAs ? stored() : button("Store for the protocol", store, ".primary")),
    ];
  }

  function show(now, protocol = storedAs) {
    const isRunning = now?.state === "running";
    const hasEnded = calibration?.state === "running" && !isRunning;
    [calibration, storedAs, start.disabled] = [now, isRunning ? null : protocol, isRunning];
    redraw(outcome, [now, storedAs], () => now && (isRunning ? running() : finished(now)));
    if (now) open();
    if (hasEnded) outcome.scrollIntoView({ block: "nearest" });
  }

  /** Goes on for as long as a calibration runs and the page is shown. */
  async function refresh() {
    clearTimeout(timer);
    const turn = ++asked;
    const now = await getJson(route).catch(() => calibration);
    if (turn !== asked) return;
    show(now);
    if (now?.state === "running" && element.isConnected) timer = setTimeout(refresh, POLL_MS);
  }

  async function onsubmit(event) {
    event.preventDefault();
    error.show(null);
    try {
      await known.save();
      show(await post(route));
      refresh();
    } catch (failure) {
      report(failure);
    }
  }

  function update(view) {
    known.update(view);
    if (view.regions.some((region) => region.known_t2_ms)) open();
    const seen = JSON.stringify(view.regions.map(({ id, revision }) => [id, revision]));
    if (seen !== regionsSeen && (calibration || regionsSeen === null)) refresh();
    regionsSeen = seen;
  }

  return { element, update };
}
