// The place to drop scans, and the list of those that are waiting to be sent.

import { button, h, setChildren } from "../dom.js";
import { bytes, plural } from "../format.js";
import { labelInput } from "../jobs/identity.js";
import { fromDrop, fromInput, pairSequences, sortPicked } from "./picked.js";

const HINT = "Drop or browse: ISMRMRD, Siemens .dat, .seq, DICOM, NIfTI or zip";

/** `onFault` hears of files that cannot be read. Every change fires a `change` event. */
export function scanList(onFault) {
  let [scans, sequences] = [[], []];
  const onchange = ({ target }) => {
    const picked = fromInput(target);
    target.value = "";
    add(picked);
  };
  const files = h("input.unseen", { type: "file", multiple: true, "aria-label": "Scan", onchange });
  const folder = h("input", {
    type: "file",
    webkitdirectory: true,
    hidden: true,
    "aria-label": "Folder of images",
    onchange,
  });
  const hover = (over) => zone.classList.toggle("over", over);
  const zone = h(
    "div.slot.large",
    { ondragover: () => hover(true), ondragleave: () => hover(false), ondrop },
    h("label", files, h("strong", "Scans"), h("span.muted", HINT)),
    button("Choose a folder", () => folder.click(), ".link"),
    folder,
  );
  const list = h("ul.picked", { "aria-label": "Chosen files", hidden: true });
  const skipped = h("small.scan-text.skipped", { hidden: true });

  function ondrop({ dataTransfer }) {
    hover(false);
    if (!files.matches(":disabled")) add(fromDrop(dataTransfer));
  }

  async function add(picked) {
    try {
      const found = await sortPicked(await picked);
      const isNew = (among) => (old) =>
        !among.some((one) => one.path === old.path && one.size === old.size);
      scans = [...scans.filter(isNew(found.scans)), ...found.scans.map(withLabel)];
      sequences = [...sequences.filter(isNew(found.sequences)), ...found.sequences];
      show(found.unused);
    } catch {
      onFault("A file cannot be read. Check that it is still there, and fully written.");
    }
  }

  const withLabel = (scan) => ({
    ...scan,
    label: labelInput("", {
      placeholder: "Label (optional)",
      "aria-label": `Label of ${scan.name}`,
    }),
  });

  function remove(...gone) {
    scans = scans.filter((scan) => !gone.includes(scan));
    sequences = sequences.filter((sequence) => !gone.includes(sequence));
    show();
  }

  const row = (item, name, about, ...more) =>
    h(
      "li",
      h(
        "div",
        h("strong.scan-text", name),
        h("small.scan-text", about.filter(Boolean).join(" · ")),
      ),
      button("×", () => remove(item), ".quiet", { "aria-label": `Remove ${name}` }),
      more,
    );

  function show(unused = []) {
    const pairs = pairSequences(scans, sequences);
    const users = (sequence) => scans.filter((scan) => pairs.get(scan) === sequence).length;
    setChildren(
      list,
      scans.map((scan) => {
        const about = [
          scan.about,
          bytes(scan.size),
          pairs.get(scan) && `with ${pairs.get(scan).path}`,
        ];
        return row(scan, scan.name, about, scan.label);
      }),
      sequences.map((one) =>
        row(one, one.path, [
          `Sequence for ${users(one) ? plural(users(one), "scan") : "no scan yet"}`,
        ]),
      ),
    ).hidden = scans.length + sequences.length === 0;
    const more = unused.length > 1 ? ` and ${plural(unused.length - 1, "other file")}` : "";
    skipped.textContent = unused.length
      ? `Left out, as no scan or image: ${unused[0].path}${more}.`
      : "";
    skipped.hidden = unused.length === 0;
    list.dispatchEvent(new Event("change", { bubbles: true }));
  }

  /** Removes scans that have become jobs, and the sequences that only they used. */
  function sent(...done) {
    const pairs = pairSequences(scans, sequences);
    const needed = scans.filter((scan) => !done.includes(scan)).map((scan) => pairs.get(scan));
    remove(...done, ...sequences.filter((sequence) => !needed.includes(sequence)));
  }

  return {
    zone,
    elements: [list, skipped],
    sent,
    /** Each scan with its sequence, and the sequences that fit no scan. */
    read() {
      const pairs = pairSequences(scans, sequences);
      const unpaired = sequences.filter((sequence) => ![...pairs.values()].includes(sequence));
      return { scans: scans.map((scan) => ({ scan, sequence: pairs.get(scan)?.file })), unpaired };
    },
  };
}
