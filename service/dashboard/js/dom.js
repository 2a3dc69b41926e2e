// Builds elements. Strings only ever become text nodes, so text from a scan cannot be markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return setChildren(element, ...children);
}

/** `h("p.note", {title}, "text", child)`: a tag with classes, optional attributes, children. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  return fill(element, rest[0]?.constructor === Object ? rest.shift() : {}, rest);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Flattens lists and leaves out null, false and "". */
export function setChildren(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

const drawnFrom = new WeakMap();

/** Rebuilds an element only when `data` has changed, so that polling keeps focus and selection. */
export function redraw(element, data, build) {
  const key = JSON.stringify(data);
  if (drawnFrom.get(element) !== key) setChildren(element, build(data));
  drawnFrom.set(element, key);
}

export function button(label, onclick, classes = "", attributes = {}) {
  return h(`button${classes}`, { type: "button", onclick, ...attributes }, label);
}

/** Buttons of which one is pressed. `choices` maps values to labels. */
export function segmented(label, choices, onChoose) {
  const buttons = Object.entries(choices).map(([value, text]) =>
    button(text, () => onChoose(value), "", { value }),
  );
  const element = h("div.segmented", { role: "group", "aria-label": label }, buttons);
  const press = (value) =>
    buttons.forEach((b) => b.setAttribute("aria-pressed", b.value === value));
  return { element, buttons, press };
}

/** A line for an error, hidden while there is none. */
export function errorLine() {
  const element = h("p.notice.bad", { role: "alert", hidden: true });
  const show = (text) => Object.assign(element, { textContent: text ?? "", hidden: !text });
  return { element, show };
}

export function saveFile(blob, name) {
  const url = URL.createObjectURL(blob);
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
