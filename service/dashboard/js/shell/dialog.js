import { button, errorLine, h } from "../dom.js";

/** Asks before running `action`. If that fails, the dialog stays open and says why. */
export function ask({ title, body, confirm, danger = false, action }) {
  const error = errorLine();
  const yes = h(danger ? "button.danger" : "button.primary", confirm);
  const no = button("Go back", () => dialog.close(), "", { autofocus: danger });

  async function onsubmit(event) {
    event.preventDefault();
    yes.disabled = true;
    try {
      await action();
      dialog.close();
    } catch (failure) {
      error.show(failure.message);
      yes.disabled = false;
    }
  }

  const buttons = h("div.row.end", no, yes);
  const dialog = open(title, h("form.stack", { onsubmit }, body, error.element, buttons));
}

export function tell(title, text) {
  const dialog = open(
    title,
    typeof text === "string" ? h("p", text) : text,
    h(
      "div.row.end",
      button("Close", () => dialog.close()),
    ),
  );
}

function open(title, ...content) {
  const attributes = { "aria-label": title, onclose: () => dialog.remove() };
  const dialog = h("dialog.card", attributes, h("div.stack", h("h2", title), content));
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
