// Single fields of a form. A blank one reads as undefined, and a wrong one says why beneath it.

import { h } from "../dom.js";
import { parseNumber, parseNumbers } from "../numbers.js";

/** A text field that `parse` reads. The browser holds the form back while that throws. */
export function typedField(label, parse, attributes = {}) {
  const input = h("input", { "aria-label": label, autocomplete: "off", ...attributes });
  const fault = h("small.fault", { hidden: true });
  const read = () => (input.value.trim() === "" ? undefined : parse(input.value));

  /** Half-typed text is no fault yet, so `mayShow` waits for the end of the typing. */
  function check(mayShow) {
    let message = "";
    try {
      read();
    } catch (error) {
      message = error.message;
    }
    input.setCustomValidity(message);
    Object.assign(fault, { textContent: message, hidden: !message || (!mayShow && fault.hidden) });
  }

  input.addEventListener("input", () => check(false));
  for (const type of ["change", "invalid"]) input.addEventListener(type, () => check(true));
  return {
    element: h("label.field", h("span", label), input, fault),
    control: input,
    read,
    set(value) {
      input.value = Array.isArray(value) ? value.join(", ") || "none" : (value ?? "");
      check(true);
    },
    showDefault: (text) => Object.assign(input, { placeholder: text, title: text }),
  };
}

export const numberField = (label) => typedField(label, parseNumber, { inputmode: "decimal" });

export const listField = (label) =>
  typedField(label, (text) => (/^\s*none\s*$/i.test(text) ? [] : parseNumbers(text)));

export function choiceField(label, choices) {
  const blank = h("option", { value: "" });
  const options = Object.entries(choices).map(([value, text]) => h("option", { value }, text));
  const select = h("select", { "aria-label": label }, blank, options);
  const values = { "": undefined, true: true, false: false };
  const isWide = Object.values(choices).some((text) => text.length > "Off".length);
  return {
    element: h(isWide ? "label.field.wide" : "label.field", h("span", label), select),
    control: select,
    read: () => (select.value in values ? values[select.value] : select.value),
    set: (value) => (select.value = value ?? ""),
    showDefault: (text) => (blank.textContent = select.title = text),
  };
}
