// The values behind "Default" on the upload form. They depend on the scan's header, protocol and
// sequence, which only the service can read, so it is shown the scan while the options are open.

import { getJson, postForm } from "../api.js";
import { button, h, setChildren } from "../dom.js";
import { bytes } from "../format.js";
import { dotted } from "../jobs/option-names.js";
import { allValues, isPulseKey } from "../jobs/options-form.js";

const MOST_UNASKED_BYTES = 200e6;

/** The keys that a stored protocol sets. One that names a shape or a sequence sets all pulses. */
function keysSetBy(protocols, defaults) {
  return protocols.flatMap(({ options, sequence }) => {
    const keys = Object.keys(dotted(options));
    const hasOwnPulses = sequence || (options.pulses?.shape ?? "sinc") !== "sinc";
    return hasOwnPulses ? [...keys, ...Object.keys(allValues(defaults)).filter(isPulseKey)] : keys;
  });
}

function origin(found) {
  const names = new Set(found.map(({ protocol }) => protocol));
  if (names.size > 1) return "The scans have different protocols.";
  const { protocol, protocol_name: name, has_sequence } = found[0];
  const quoted = (text) => h("strong.scan-text", text);
  const sequence = has_sequence && " The sequence gives the pulses.";
  if (protocol) return ["Defaults of the stored protocol ", quoted(protocol), ".", sequence];
  const none = name
    ? ["No protocol is stored for ", quoted(name), "."]
    : "The scan names no protocol.";
  return [none, sequence];
}

/** `show` takes the chosen scans, each as `{scan, sequence}`. */
export function defaultsNote(form) {
  const element = h("small.defaults", { "aria-live": "polite" });
  let controller;

  async function ask({ scan, sequence }, signal) {
    const files = new FormData();
    files.append("file", await scan.body(), "file");
    if (sequence) files.append("sequence", sequence, "sequence");
    return postForm("v1/defaults", files, signal);
  }

  async function read(chosen, signal) {
    setChildren(element, "Reading the scan for its defaults…");
    const found = [];
    for (const one of chosen) found.push(await ask(one, signal));
    signal.throwIfAborted();
    form.setDefaults(found);
    setChildren(element, origin(found));
  }

  async function start(chosen, signal, report) {
    const { protocols, defaults } = await getJson("v1/protocols");
    signal.throwIfAborted();
    const all = Object.keys(allValues(defaults));
    const pulses = chosen.some(({ sequence }) => sequence) ? all.filter(isPulseKey) : [];
    const unsure = [...keysSetBy(protocols, defaults), ...pulses];
    form.setDefaults([{ options: defaults }], unsure, "Varies by scan");
    const size = chosen.reduce((sum, { scan }) => sum + scan.size, 0);
    const onclick = () => read(chosen, signal).catch(report);
    if (chosen.length === 0) setChildren(element, "Choose a scan to see its own defaults.");
    else if (size <= MOST_UNASKED_BYTES) await read(chosen, signal);
    else
      setChildren(
        element,
        button(`Send ${bytes(size)} to see the scan’s defaults`, onclick, ".link"),
      );
  }

  const stop = () => controller?.abort();

  function show(chosen) {
    stop();
    const { signal } = (controller = new AbortController());
    const report = (error) =>
      signal.aborted ||
      setChildren(element, "The scan’s own defaults are not known. ", error.message);
    form.setDefaults([]);
    setChildren(element);
    start(chosen, signal, report).catch(report);
  }

  return { element, show, stop };
}
