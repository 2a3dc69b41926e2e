// The table in which the known T2 and T1 of a phantom's regions are typed.

import { h, redraw } from "../dom.js";
import { milliseconds } from "../format.js";
import { typedField } from "../jobs/fields.js";
import { parseNumber } from "../numbers.js";

const COLUMNS = { known_t2_ms: ["Known T2", 2, 10_000], known_t1_ms: ["Known T1", 10, 20_000] };

function timeField([name, least, most]) {
  function parse(text) {
    const value = parseNumber(text);
    if (/^\s*[1-3]\.\d{3}\s*$/.test(text)) throw new Error("Write no thousands separator.");
    if (value < least || value > most) throw new Error(`From ${least} to ${most} ms.`);
    return value;
  }
  return typedField(name, parse, { inputmode: "decimal" });
}

function regionRow(region, onChange) {
  const name = h("th", { scope: "row" });
  const fields = Object.entries(COLUMNS).map(([key, column]) => ({ key, ...timeField(column) }));
  let shown = {};

  /** Only a field that is finished: another may hold the first digits of a number. */
  function commit({ key, control, read }) {
    if (!control.validity.valid) return;
    const value = read() ?? null;
    if (value !== (shown[key] ?? null)) onChange(region, { [key]: value });
  }

  for (const field of fields) field.control.addEventListener("change", () => commit(field));

  /** A value that was changed elsewhere replaces the field's; what is being typed stays. */
  function update() {
    const mean = region.statistics?.t2_mean_ms;
    redraw(name, [region.name, mean], () => [
      h("span.scan-text", region.name),
      mean != null && h("small", `reads ${milliseconds(mean)} ms`),
    ]);
    for (const { key, control, set } of fields) {
      control.setAttribute("aria-label", `${COLUMNS[key][0]} of ${region.name}`);
      if (region[key] !== shown[key] && !control.matches(":focus")) set(region[key]);
    }
    shown = { ...region };
  }

  return {
    element: h(
      "tr",
      name,
      fields.map(({ element }) => h("td", element)),
    ),
    update,
    commitAll: () => fields.forEach(commit),
  };
}

/** `update` takes the job page's view. `save` resolves once all that was typed is stored. */
export function knownValues(store, onFault) {
  const body = h("tbody");
  const headings = ["Region", "T2 (ms)", "T1 (ms)"].map((text) => h("th", { scope: "col" }, text));
  const element = h(
    "table.known",
    { "aria-label": "Known values" },
    h("thead", h("tr", headings)),
    body,
  );
  let rows = new Map();

  async function change(region, fields) {
    await store.change(region, fields);
    onFault(region.problem?.message);
  }

  function save() {
    for (const row of rows.values()) row.commitAll();
    return store.allSaved();
  }

  function update(now) {
    const before = rows;
    rows = new Map(now.regions.map((r) => [r, before.get(r) ?? regionRow(r, change)]));
    for (const [region, row] of rows) {
      row.update();
      row.element.classList.toggle("selected", region === now.region);
    }
    for (const [region, row] of before) if (!rows.has(region)) row.element.remove();
    for (const [region, row] of rows) if (!before.has(region)) body.append(row.element);
    element.hidden = rows.size === 0;
  }

  return { element, update, save };
}
