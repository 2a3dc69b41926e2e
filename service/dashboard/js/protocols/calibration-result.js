// What a calibration found, and storing it for a protocol.

import { getJson } from "../api.js";
import { h } from "../dom.js";
import { milliseconds } from "../format.js";
import { describeOption, dotted } from "../jobs/option-names.js";
import { ask } from "../shell/dialog.js";
import { findProtocol, saveProtocol } from "./store.js";

const percent = (share) => `${(100 * Math.abs(share)).toFixed(1)}%`;
const signed = (share) => `${share < 0 ? "−" : "+"}${percent(share)}`;

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function errorTable(regions) {
  const keys = ["before_ms", "after_ms"];
  const error = (region, key) => region[key] / region.known_ms - 1;
  const row = (region) =>
    h(
      "tr",
      h(
        "th",
        { scope: "row" },
        h("span.scan-text", region.name),
        h("small", `known ${milliseconds(region.known_ms)} ms`),
      ),
      keys.map((key) =>
        h("td", signed(error(region, key)), h("small", `${milliseconds(region[key])} ms`)),
      ),
    );
  const typical = (key) => h("td", percent(median(regions.map((r) => Math.abs(error(r, key))))));
  const headings = ["Region", "Before", "After"].map((text) => h("th", { scope: "col" }, text));
  return h(
    "table.errors",
    { "aria-label": "T2 error" },
    h("thead", h("tr", headings)),
    h("tbody", regions.map(row)),
    h("tfoot", h("tr", h("th", { scope: "row" }, "Median absolute error"), keys.map(typical))),
  );
}

function consequence(protocol) {
  if (!protocol) return "This adds a protocol.";
  const pulses = Object.entries(dotted({ pulses: protocol.options.pulses ?? {} }));
  const had = pulses.filter(([, value]) => value !== null).map((pair) => describeOption(...pair));
  const replaced = had.length ? `This replaces its pulses (${had.join("; ")}). ` : "";
  return `${replaced}The protocol’s other options stay.`;
}

/** `onStored` gets the protocol. */
export async function storeCalibration(job, { pulses, after, warnings }, onStored) {
  const { protocols, read_only } = await getJson("v1/protocols");
  if (read_only) throw new Error(read_only);
  const note = h("small.scan-text");
  const explain = () => (note.textContent = consequence(findProtocol(protocols, name.value)));
  const value = job.protocol ?? job.scan.protocol_name.trim();
  const name = h("input", {
    value,
    required: true,
    maxlength: 128,
    autocomplete: "off",
    oninput: explain,
  });
  explain();
  ask({
    title: "Store the calibration",
    body: [
      h("p", `Scans of this protocol that arrive from now on get these pulses: ${after}.`),
      h("label.field", "Protocol", name),
      note,
      warnings.map((warning) => h("p.note.warn", warning)),
    ],
    confirm: "Store",
    async action() {
      const before = findProtocol(protocols, name.value);
      onStored(
        await saveProtocol(before?.name ?? name.value, { ...before?.options, pulses }, before),
      );
    },
  });
}
