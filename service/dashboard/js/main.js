// Starts the dashboard, and shows the page that the URL names.

import { getJson, token } from "./api.js";
import { comparePage } from "./compare/page.js";
import { jobPage } from "./job/page.js";
import { poll } from "./poll.js";
import { protocolsPage } from "./protocols/page.js";
import { queuePage } from "./queue/page.js";
import { reportPage } from "./report/page.js";
import { signInPage } from "./shell/sign-in.js";
import { showConnectionLost, watchService } from "./shell/status.js";
import { offerThemes } from "./shell/theme.js";

const byId = (id) => document.getElementById(id);

let needsToken = false;
let stopWatching = null;
let stopPage = null;
let queue = null; // kept, so that an upload and the filters outlast a look at a job

const PAGES = [
  [/^#\/jobs\/([\w-]+)$/, jobPage],
  [/^#\/jobs\/([\w-]+)\/compare\/([\w-]+)$/, comparePage],
  [/^#\/jobs\/([\w-]+)\/report$/, reportPage],
  [/^#\/protocols$/, protocolsPage],
  [/.*/, () => (queue ??= queuePage())],
];

/** A page is `{element, start}`; `start` returns the function that stops it. */
function show(page) {
  stopPage?.();
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  byId("page").replaceChildren(page.element);
  scrollTo(0, 0);
  stopPage = page.start();
}

function route() {
  byId("sign-out").hidden = !token.get();
  if (needsToken && !token.get()) {
    stopWatching?.();
    stopWatching = queue = null;
    return show(signInPage(route));
  }
  stopWatching ??= watchService();
  const [pattern, page] = PAGES.find(([pattern]) => pattern.test(location.hash));
  show(page(...location.hash.match(pattern).slice(1)));
}

function signOut() {
  const signedIn = stopWatching !== null;
  needsToken = true;
  token.forget();
  if (signedIn) route();
}

offerThemes(byId("theme"));
byId("sign-out").addEventListener("click", signOut);
addEventListener("unauthorized", signOut);
// A file dropped beside its target would otherwise replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());

const starting = poll(async () => {
  const health = await getJson("healthz").catch(() => null);
  showConnectionLost(!health);
  if (!health) return;
  starting.stop();
  byId("version").textContent = `· version ${health.version}`;
  needsToken = health.needs_token;
  addEventListener("hashchange", route);
  route();
});
