// The list of regions: their names, values, and whatever kept one from being saved.

import { getBlob } from "../api.js";
import { button, errorLine, h, redraw, saveFile, setChildren } from "../dom.js";
import { shortId } from "../format.js";
import { iconButton } from "../viewer/icons.js";
import { regionName } from "./values.js";

const HINT = "Drag on a finished map to measure a region. It is kept with the job.";

function unsavedNotice(region, store) {
  const { status, message } = region.problem;
  const isContested = status === 404 || status === 409;
  return h(
    "div.notice.bad",
    { role: "alert" },
    h("strong", h("span.scan-text", regionName(region)), " is not saved. "),
    message,
    h(
      "div.row",
      button(isContested ? "Keep mine" : "Try again", () => store.insist(region)),
      button("Discard mine", () => store.discard(region)),
    ),
  );
}

/**
 * `columns` maps headings to functions of a region, and `details` gives a line about the selected
 * one. `onSelect` takes the region that the user turns to.
 */
export function regionTable(job, store, { title = "Regions", columns, details, onSelect }) {
  const rows = new Map(); // kept, so that a name can be typed while answers come in
  const [body, notices, undo] = [h("tbody"), h("div.stack"), h("p.muted.undo")];
  const about = h("small.details");
  const error = errorLine();
  const cells = { ...(job.scan.slices > 1 && { Slice: ({ slice }) => slice + 1 }), ...columns };
  const headings = ["Name", ...Object.keys(cells)].map((text) => h("th", { scope: "col" }, text));
  const list = h("div.scroll", h("table", h("thead", h("tr", headings, h("td"))), body));
  const hint = h("p.muted", HINT);
  const save = button("Export CSV", exportCsv, ".quiet");
  let lastSelected = null;

  async function attempt(what, action) {
    error.show(null);
    await action().catch((failure) => error.show(`${what} ${failure.message}`));
  }

  function exportCsv() {
    return attempt("Not exported.", async () => {
      await store.allSaved();
      saveFile(await getBlob(`v1/jobs/${job.id}/regions.csv`), `${shortId(job)}-regions.csv`);
    });
  }

  function remove(region) {
    function restore() {
      setChildren(undo);
      onSelect(store.add(region));
    }
    return attempt("Not removed.", async () => {
      await store.remove(region);
      const hadFocus = document.activeElement === document.body;
      const back = button("Undo", restore, ".link");
      setChildren(undo, "Removed ", h("span.scan-text", regionName(region)), ".", back);
      if (hadFocus) back.focus({ preventScroll: true });
    });
  }

  function newRow(region) {
    const name = h("input.name", {
      maxlength: 60,
      placeholder: "New region",
      "aria-label": "Region name",
      onfocus: () => onSelect(region),
      oninput: () => (row.isTyping = true),
      onchange: () => ((row.isTyping = false), store.change(region, { name: name.value })),
      onblur: () => (row.isTyping = false),
    });
    const values = Object.keys(cells).map(() => h("td", { onclick: () => onSelect(region) }));
    const drop = iconButton("remove", "Remove", () => remove(region));
    const row = { name, values, drop, element: h("tr", h("td", name), values, h("td", drop)) };
    return row;
  }

  function fill({ element, name, values, drop, isTyping }, region, selected) {
    if (!isTyping && name.value !== region.name) {
      name.value = region.name;
      if (name === document.activeElement) name.select(); // or typing would add to it
    }
    name.title = region.name;
    Object.values(cells).forEach((read, i) => setChildren(values[i], read(region)));
    drop.ariaLabel = `Remove ${regionName(region)}`;
    element.ariaCurrent = region === selected ? "true" : null;
    element.classList.toggle("unsaved", Boolean(region.problem));
  }

  /** Scrolls the list alone: the picture must stay where it is. */
  function reveal({ offsetTop, offsetHeight }) {
    const least = offsetTop + offsetHeight - list.clientHeight;
    list.scrollTop = Math.max(least, Math.min(list.scrollTop, offsetTop - body.offsetTop));
  }

  function show(selected) {
    const regions = store.all();
    for (const [region, { element }] of rows) {
      if (!regions.includes(region)) (element.remove(), rows.delete(region));
    }
    for (const region of regions) {
      if (!rows.has(region)) body.append(rows.set(region, newRow(region)).get(region).element);
      fill(rows.get(region), region, selected);
    }
    const failed = regions.filter((region) => region.problem);
    const news = [store.note(), failed.map(({ id, name, problem }) => [id, name, problem.message])];
    redraw(notices, news, () => [
      store.note() && h("p.notice.warn", store.note()),
      failed.map((region) => unsavedNotice(region, store)),
    ]);
    save.disabled = list.hidden = regions.length === 0;
    hint.hidden = regions.length > 0;
    setChildren(about, selected && details?.(selected));
    if (selected && selected !== lastSelected) reveal(rows.get(selected).element);
    lastSelected = selected;
  }

  const heading = h("div.row.apart", h("h2", title), save);
  const parts = [heading, notices, error.element, hint, list, about, undo];
  return { element: h("section.card.regions", { "aria-label": "Regions" }, parts), show, remove };
}
