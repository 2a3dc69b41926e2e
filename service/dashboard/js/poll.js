// Polling, not event streams: a browser has six connections to a server for all of its tabs.

import { ApiError } from "./api.js";

const DEFAULT_WAIT_MS = 1000;

/** Runs `task` now, and again after the milliseconds it returns. Runs never overlap. */
export function poll(task) {
  let timer;
  let stopped = false;
  let last = Promise.resolve();

  async function run() {
    if (stopped) return;
    clearTimeout(timer);
    // The banner reports a lost connection; any other error is a bug.
    const wait = await task().catch(
      (error) => void (error instanceof ApiError || reportError(error)),
    );
    timer = setTimeout(now, wait ?? DEFAULT_WAIT_MS);
  }

  function now() {
    return (last = last.then(run));
  }

  /** Runs `action` between two runs. */
  function between(action) {
    const result = last.then(action);
    last = result.catch(() => {});
    return result;
  }

  now();
  return { now, between, stop: () => void (stopped = true) };
}
