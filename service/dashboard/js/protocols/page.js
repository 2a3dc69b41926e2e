// The list of stored protocols.

import { getJson } from "../api.js";
import { button, h, redraw } from "../dom.js";
import { describeOption, dotted } from "../jobs/option-names.js";
import { poll } from "../poll.js";
import { ask } from "../shell/dialog.js";
import { editProtocol } from "./editor.js";
import { deleteProtocol, findProtocol } from "./store.js";

const REFRESH_MS = 3000;
const ABOUT =
  "A scan runs with the options that are stored under its protocol’s name. To calibrate one, " +
  "open a phantom’s job, draw its vials and press Calibrate.";

function chips({ options, sequence }) {
  const texts = Object.entries(dotted(options))
    .filter(([, value]) => value !== null)
    .map(([key, value]) => describeOption(key, value));
  if (sequence) texts.push(`Sequence: ${sequence}`);
  return texts.length
    ? h(
        "div.chips",
        texts.map((text) => h("span.chip", text)),
      )
    : h("span.muted", "The defaults");
}

function confirmDelete({ name }, onDeleted) {
  ask({
    title: "Delete this protocol?",
    body: [
      h("p", h("strong.scan-text", name)),
      h(
        "p.muted",
        "Its next scans run with the defaults, without any calibration. Jobs keep their settings.",
      ),
    ],
    confirm: "Delete",
    danger: true,
    action: () => deleteProtocol(name).then(onDeleted),
  });
}

/** Those of recent scans that have no stored protocol. */
async function unstoredNames(protocols) {
  const { jobs } = await getJson("v1/jobs?limit=200").catch(() => ({ jobs: [] }));
  const names = new Set(jobs.map((job) => job.scan.protocol_name.trim()));
  return [...names].filter((name) => name && !findProtocol(protocols, name));
}

function content({ protocols, defaults, read_only, problem }, refresh) {
  const locked = { disabled: Boolean(read_only || problem) };
  const add = async () => editProtocol(null, defaults, await unstoredNames(protocols), refresh);
  const row = (protocol) =>
    h(
      "tr",
      h("th.scan-text", { scope: "row" }, protocol.name),
      h("td", chips(protocol)),
      h(
        "td.actions",
        button("Change", () => editProtocol(protocol, defaults, [], refresh), ".quiet", locked),
        button("Delete", () => confirmDelete(protocol, refresh), ".quiet", locked),
      ),
    );
  const headings = ["Name", "Options", h("span.unseen", "Actions")].map((text) =>
    h("th", { scope: "col" }, text),
  );
  return [
    h("div.row.apart", h("h1", "Protocols"), button("Add a protocol", add, ".primary", locked)),
    h("p.muted", ABOUT),
    problem &&
      h(
        "p.notice.bad",
        { role: "alert" },
        h("strong", "The protocols file cannot be read. "),
        problem,
        " Until it is mended, the settings below apply.",
      ),
    read_only && h("p.notice", h("strong", "Read only. "), read_only),
    protocols.length > 0
      ? h(
          "table",
          { "aria-label": "Protocols" },
          h("thead", h("tr", headings)),
          h("tbody", protocols.map(row)),
        )
      : h("div.empty", h("h2", "No protocol is stored yet")),
  ];
}

export function protocolsPage() {
  const element = h("section.card.stack.protocols");
  let polling;

  async function refresh() {
    redraw(element, await getJson("v1/protocols"), (listing) => content(listing, polling.now));
    return REFRESH_MS;
  }

  function start() {
    document.title = "Protocols · gfmartini";
    return (polling = poll(refresh)).stop;
  }

  return { element, start };
}
