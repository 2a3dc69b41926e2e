// The dialog that adds or changes a protocol.

import { h } from "../dom.js";
import { dotted, nested, OPTIONS } from "../jobs/option-names.js";
import { allValues, isPulseKey, optionsForm } from "../jobs/options-form.js";
import { fileSlot } from "../queue/file-slot.js";
import { ask } from "../shell/dialog.js";
import { removeSequence, saveProtocol, storeSequence } from "./store.js";

/** The form's values, and those of the stored ones that it has no field for. */
function withRest(given, stored) {
  const table = `pulses.${given["pulses.shape"]}`;
  const rest = Object.entries(stored).filter(
    ([key]) => !(key in OPTIONS) && key !== "pulses" && (!isPulseKey(key) || key === table),
  );
  return nested({ ...Object.fromEntries(rest), ...given });
}

function sequenceFields(protocol, onChange) {
  const slot = fileSlot("sequence", "Sequence", "Optional: the Pulseq .seq that its scans play");
  const keep = h("input", { type: "checkbox", checked: true });
  const kept =
    protocol?.sequence &&
    h("label.row", keep, h("span.scan-text", `Keep the sequence ${protocol.sequence}`));
  return {
    element: h("div.stack", { onchange: onChange }, kept, slot.element),
    isUsed: () => Boolean(slot.file() || (kept && keep.checked)),
    async save(name) {
      if (slot.file()) await storeSequence(name, slot.file());
      else if (kept && !keep.checked) await removeSequence(name);
    },
  };
}

/** `protocol` is null for a new one. `names` are offered for that. */
export function editProtocol(protocol, defaults, names, onSaved) {
  const stored = dotted(protocol?.options ?? {});
  const form = optionsForm(stored);
  const sequence = sequenceFields(protocol, showDefaults);
  const name = h("input", {
    required: true,
    maxlength: 128,
    list: "scan-names",
    autocomplete: "off",
    autofocus: true,
  });
  const offered = h(
    "datalist",
    { id: "scan-names" },
    names.map((value) => h("option", { value })),
  );
  let saved = protocol; // so that a second try, after a refused sequence, is no conflict

  function showDefaults() {
    const fromSequence = sequence.isUsed()
      ? Object.keys(allValues(defaults)).filter(isPulseKey)
      : [];
    form.setDefaults([{ options: defaults }], fromSequence, "From the sequence");
  }

  async function action() {
    saved = await saveProtocol(saved?.name ?? name.value, withRest(form.given(), stored), saved);
    name.disabled = true;
    await sequence
      .save(saved.name)
      .catch((error) => {
        throw new Error(`The options are saved, but the sequence is not. ${error.message}`);
      })
      .finally(onSaved);
  }

  showDefaults();
  ask({
    title: protocol ? "Change a protocol" : "Add a protocol",
    body: [
      protocol
        ? h("p", h("strong.scan-text", protocol.name))
        : h("label.field", "Name, as its scans carry it", name, offered),
      h(
        "small",
        "It applies to scans that arrive from now on. Jobs keep the settings they ran with.",
      ),
      form.element,
      sequence.element,
    ],
    confirm: "Save",
    action,
  });
}
