import { button, h } from "../dom.js";
import { bytes } from "../format.js";

/** A place to drop or choose one file. */
export function fileSlot(name, label, hint) {
  const input = h("input.unseen", { type: "file", name, "aria-label": label, onchange: show });
  const caption = h("span.muted.scan-text");
  const clearButton = button("×", clear, ".quiet.clear", { "aria-label": `Remove the ${label}` });
  const element = h(
    "div.slot",
    { ondragover: () => hover(true), ondragleave: () => hover(false), ondrop },
    h("label", input, h("strong", label), caption),
    clearButton,
  );
  const file = () => input.files[0];
  const hover = (over) => element.classList.toggle("over", over);

  function show() {
    caption.textContent = file() ? `${file().name} · ${bytes(file().size)}` : hint;
    element.classList.toggle("filled", Boolean(file()));
    clearButton.hidden = !file();
  }

  function set(files) {
    input.files = files;
    input.dispatchEvent(new Event("change", { bubbles: true }));
  }

  function clear() {
    set(new DataTransfer().files);
  }

  function ondrop({ dataTransfer }) {
    hover(false);
    if (dataTransfer.files.length && !input.matches(":disabled")) set(dataTransfer.files);
  }

  show();
  return { element, name, file, clear, count: () => input.files.length };
}
