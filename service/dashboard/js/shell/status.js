// The figures in the top bar, and the banner that says when the service cannot work.

import { getJson } from "../api.js";
import { h, redraw } from "../dom.js";
import { count } from "../format.js";
import { poll } from "../poll.js";

const LOST = ["Connection lost.", "What you see may be out of date. Trying again every second."];

/** The newest ServiceStatus, or null. A `service` event on the window follows each new one. */
export let service = null;

function showBanner(message) {
  const banner = document.getElementById("banner");
  banner.hidden = !message;
  redraw(banner, message, () => message && [h("strong", message[0]), " ", message[1]]);
}

export function showConnectionLost(lost) {
  document.body.classList.toggle("stale", lost);
  showBanner(lost && LOST);
}

function figures(status) {
  const figure = (value, label, classes = "") =>
    h(`span${classes}`, h("b", count(value)), ` ${label}`);
  const { workers, jobs } = status;
  return [
    figure(workers, workers === 1 ? "worker" : "workers", workers ? ".live" : ".down"),
    figure(status.columns_per_s, "columns/s"),
    figure(jobs.running, "running"),
    figure(jobs.queued, "queued"),
  ];
}

function showStatus(status) {
  redraw(document.getElementById("figures"), status, () => status && figures(status));
}

export function watchService() {
  let watching = true;
  const polling = poll(async () => {
    const status = await getJson("v1/status").catch(() => null);
    if (!watching) return;
    showStatus(status);
    if (!status) return showConnectionLost(true);
    document.body.classList.remove("stale");
    showBanner(status.waiting_for && ["Jobs cannot run.", status.waiting_for]);
    service = status;
    dispatchEvent(new Event("service"));
  });
  return () => {
    watching = false;
    polling.stop();
    showStatus(null);
    showConnectionLost(false);
  };
}
