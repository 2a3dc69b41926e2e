import { getJson, token } from "../api.js";
import { errorLine, h } from "../dom.js";

const UNKNOWN = "That token is not one that this server knows.";

export function signInPage(onSignedIn) {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  const error = errorLine();

  async function onsubmit(event) {
    event.preventDefault();
    const given = input.value.trim();
    if (!/^[ -~]+$/.test(given)) return error.show(UNKNOWN); // it could not be sent in a header
    token.set(given);
    try {
      await getJson("v1/status");
      onSignedIn();
    } catch (refusal) {
      token.forget();
      error.show(refusal.status === 401 ? UNKNOWN : refusal.message);
      input.select();
    }
  }

  const element = h(
    "form.card.stack.sign-in",
    { onsubmit },
    h("h1", "Sign in"),
    h(
      "p.muted",
      "Ask the server’s administrator for a token. It is forgotten when this tab closes.",
    ),
    h("label.field", "Access token", input),
    error.element,
    h("button.primary", "Sign in"),
  );

  function start() {
    document.title = "Sign in · gfmartini";
    input.focus();
  }

  return { element, start };
}
