// "Run again": the form opens with the flags that would give this job today.

import { getSlowly, post } from "../api.js";
import { button, h } from "../dom.js";
import { ask, tell } from "../shell/dialog.js";
import { jobLink, labelInput, named } from "./identity.js";
import { dotted, nested, OPTIONS } from "./option-names.js";
import { allValues, isPulseKey, isReconOnly, optionsForm, shapeUses } from "./options-form.js";
import { routingForm } from "./routing-form.js";

const SHAPE_KEYS = ["pulses.shape", "pulses.waveforms", "pulses.profile"];

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const only = (values, wanted) =>
  Object.fromEntries(Object.entries(values).filter(([key, value]) => wanted(key, value)));

/** The job's values that differ from the defaults, by dotted key. */
function flagsOf({ options, assumptions }, defaults) {
  const isTypical = assumptions.pulses_are_default && !defaults.options.pulses;
  const used = allValues({ ...options, pulses: isTypical ? null : assumptions.pulses });
  const shape = used["pulses.shape"];
  let blank = allValues(defaults.options);
  if (SHAPE_KEYS.some((key) => !same(used[key] ?? null, blank[key] ?? null)))
    blank = { ...allValues({ ...defaults.options, pulses: null }), "pulses.shape": null };
  // A job that went by its scan's spacing keeps it, though its protocol has since been given one.
  if (blank.echo_spacing_ms) used.echo_spacing_ms ??= assumptions.echo_spacing_ms;
  const applies = (key) =>
    isPulseKey(key) ? shapeUses(shape, key) : !(defaults.is_fit && isReconOnly(key));
  return only(used, (key, value) => key in OPTIONS && applies(key) && !same(value, blank[key]));
}

/** As a whole, since the service would lay single values over the earlier job's pulses. */
function wholePulses(typed, job, defaults) {
  if (!typed?.shape) {
    const inherited = defaults.options.pulses;
    return typed ? { shape: "sinc", ...inherited, ...typed } : inherited;
  }
  const table = job.assumptions.pulses[typed.shape];
  return table ? { ...typed, [typed.shape]: table } : typed;
}

/** What turns the earlier job's options into those that the form now stands for. */
function changes(before, now, job, defaults) {
  const blank = dotted(defaults.options);
  const keys = Object.keys(OPTIONS).filter((key) => !same(before[key], now[key]));
  const plain = keys.filter((key) => !isPulseKey(key)).map((key) => [key, now[key] ?? blank[key]]);
  const options = nested(Object.fromEntries(plain));
  if (keys.some(isPulseKey)) options.pulses = wholePulses(nested(now).pulses, job, defaults);
  return options;
}

function openForm(job, defaults, keeps) {
  const flags = flagsOf(job, defaults);
  const [form, label] = [optionsForm(flags), labelInput(job.label)];
  const routing = routingForm(job, h("label.field.wide", h("span", "Label"), label));
  form.setDefaults([defaults]);
  form.fill(only(flags, keeps));
  const source = defaults.protocol ? "the protocol’s settings" : "the defaults";
  const reset = Object.keys(flags).length > 0 && button(`Use ${source}`, () => form.fill({}));
  ask({
    title: "Run again",
    body: [
      h(
        "div.row.apart",
        h(
          "div",
          named(job),
          h("small", `A new job from the stored scan. Blank fields take ${source}.`),
        ),
        reset,
      ),
      routing.element,
      form.element,
    ],
    confirm: "Run",
    async action() {
      const options = changes(flags, form.given(), job, defaults);
      const request = { options, label: label.value, ...routing.read() };
      location.hash = jobLink(await post(`v1/jobs/${job.id}/rerun`, request));
    },
  });
}

/** `keeps` says which of the job's own options the form opens with. */
export async function runAgain(id, pressed, keeps = () => true) {
  pressed.disabled = true;
  await Promise.all([getSlowly(`v1/jobs/${id}`), getSlowly(`v1/jobs/${id}/defaults`)]).then(
    ([job, defaults]) => pressed.isConnected && openForm(job, defaults, keeps),
    (error) => tell("Cannot run again", error.message),
  );
  pressed.disabled = false;
}
