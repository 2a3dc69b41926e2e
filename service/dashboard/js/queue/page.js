// The queue: filter, search, one page of jobs, and the upload form.

import { getJson, post } from "../api.js";
import { button, h, redraw, segmented } from "../dom.js";
import { count } from "../format.js";
import { actionButtons } from "../jobs/actions.js";
import { isActive } from "../jobs/progress.js";
import { poll } from "../poll.js";
import { noJobsYet } from "./empty.js";
import { submitForm } from "./submit.js";
import { jobTable } from "./table.js";

const PAGE_SIZE = 25;
const TYPING_PAUSE_MS = 150;
const FILTERS = {
  "": "All",
  queued: "Queued",
  running: "Running",
  succeeded: "Succeeded",
  failed: "Failed",
  cancelled: "Cancelled",
};

function pager(onTurn) {
  const text = h("span.muted");
  const newer = button("Newer", () => onTurn(-PAGE_SIZE));
  const older = button("Older", () => onTurn(PAGE_SIZE));
  const element = h(
    "nav.row.apart.pager",
    { "aria-label": "Pages", hidden: true },
    text,
    h("div.row", newer, older),
  );

  function update({ jobs, offset, total }) {
    text.textContent = `${count(offset + 1)}–${count(offset + jobs.length)} of ${count(total)}`;
    newer.disabled = offset === 0;
    older.disabled = offset + jobs.length >= total;
    element.hidden = total === 0;
  }

  return { element, update };
}

export function queuePage() {
  const query = { state: "", search: "", offset: 0, limit: PAGE_SIZE };
  let polling;
  let typing;
  const live = { now: () => polling.now(), between: (action) => polling.between(action) };
  const filter = segmented("State", FILTERS, (state) => select({ state }));
  const search = h("input", {
    type: "search",
    maxlength: 200,
    placeholder: "Label, protocol or job id",
    "aria-label": "Search",
    oninput() {
      clearTimeout(typing);
      typing = setTimeout(() => select({ search: search.value.trim() }), TYPING_PAUSE_MS);
    },
  });
  const table = jobTable((job) => actionButtons(job, live, live.now, ".quiet"), live.now);
  const empty = h("div.empty");
  const pages = pager((step) => select({ offset: Math.max(0, query.offset + step) }));
  const form = submitForm(() => select({}));

  function select(changes) {
    Object.assign(query, { offset: 0 }, changes);
    filter.press(query.state);
    live.now();
  }

  async function refresh() {
    const asked = Object.entries(query).filter(([, value]) => value);
    const filtered = Boolean(query.state || query.search);
    // A label may name a patient, and a proxy may log URLs.
    const page = await (query.search
      ? post("v1/jobs/search", { ...query, state: query.state ? [query.state] : [] })
      : getJson(`v1/jobs?${new URLSearchParams(asked)}`));
    if (page.offset > 0 && page.jobs.length === 0) {
      query.offset = Math.max(0, Math.ceil(page.total / PAGE_SIZE) - 1) * PAGE_SIZE;
      return 0;
    }
    table.update(page.jobs);
    pages.update(page);
    const none = () => (filtered ? h("p.muted", "No job matches.") : noJobsYet());
    redraw(empty, page.total === 0 && { filtered }, (isEmpty) => isEmpty && none());
    return page.jobs.some(isActive) ? 400 : 1000;
  }

  function start() {
    document.title = "Jobs · gfmartini";
    filter.press(query.state);
    polling = poll(refresh);
    form.showDefaults();
    addEventListener("service", form.update);
    return () => {
      polling.stop();
      removeEventListener("service", form.update);
    };
  }

  const tools = h("div.row.tools", h("h1", "Jobs"), filter.element, search);
  const list = h("section.card.list", tools, h("div.scroll", table.element), empty, pages.element);
  return { element: h("div.queue", list, form.element), start };
}
