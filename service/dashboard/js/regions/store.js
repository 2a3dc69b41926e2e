// A job's regions, kept in step with the server. A change shows at once, and stays in the region's
// `unsaved` until the server has it. If that fails, `problem` holds the error until it is settled.

import { send } from "../api.js";

const TIMEOUT_MS = 15_000;
const RETRY_MS = 3000;
const stores = new Map(); // they outlast a page, and with them what is still to be saved

addEventListener("beforeunload", (event) => {
  if ([...stores.values()].some((store) => store.hasUnsaved())) event.preventDefault();
});

export function regionsOf(job) {
  if (!stores.has(job.id)) stores.set(job.id, regionStore(`v1/jobs/${job.id}/regions`));
  return stores.get(job.id);
}

function regionStore(path) {
  let regions = [];
  let note = null; // from the server, or why the list could not be read
  let isRead = false;
  let listener = () => {};
  let last = Promise.resolve();

  /** Requests take turns, so that no answer is older than the one before it. */
  const inTurn = (task) => (last = last.then(task, task).finally(() => listener()));
  const request = (method, url, body) => send(method, url, body, AbortSignal.timeout(TIMEOUT_MS));
  const drop = (region) => (regions = regions.filter((other) => other !== region));

  async function read() {
    const list = await request("GET", path).catch((error) => {
      note = `The regions could not be read. ${error.message}`;
    });
    isRead = Boolean(list);
    if (!list) return;
    const known = list.regions.map((stored) => {
      const mine = regions.find(({ id }) => id === stored.id) ?? {};
      return mine.unsaved ? mine : Object.assign(mine, stored);
    });
    regions = [...known, ...regions.filter((region) => region.unsaved && !known.includes(region))];
    note = list.note;
  }

  function whole({ name = "", slice, shape, points, known_t2_ms, known_t1_ms }) {
    return { name, slice, shape, points, known_t2_ms, known_t1_ms };
  }

  async function write(region) {
    const sent = region.unsaved;
    if (!sent || !regions.includes(region)) return;
    try {
      const stored = await (region.id
        ? request("PATCH", `${path}/${region.id}`, { ...sent, revision: region.revision })
        : request("POST", path, whole(region)));
      const newer = Object.entries(region.unsaved ?? {}).filter(([key, now]) => now !== sent[key]);
      const since = newer.length ? Object.fromEntries(newer) : null;
      regions = regions.filter((other) => other === region || other.id !== stored.id);
      Object.assign(region, stored, since, { unsaved: since, problem: null });
      if (since?.points) region.statistics = null;
      note = isRead ? null : note;
    } catch (error) {
      if (error.status === 0 && region.problem?.status !== 0) retryUntilAnswered(region);
      region.problem = error;
    }
  }

  function retryUntilAnswered(region) {
    setTimeout(async () => {
      await inTurn(() => write(region));
      if (region.problem?.status === 0 && regions.includes(region)) retryUntilAnswered(region);
    }, RETRY_MS);
  }

  function change(region, fields) {
    Object.assign(region, fields, { unsaved: { ...region.unsaved, ...fields } });
    if (fields.points) region.statistics = null;
    listener();
    return inTurn(() => write(region));
  }

  function add(fields) {
    const region = {};
    regions.push(region);
    change(region, whole(fields));
    return region;
  }

  /** Rejects if the server still has it. */
  function remove(region) {
    return inTurn(async () => {
      if (region.id)
        await request("DELETE", `${path}/${region.id}`).catch((error) => {
          if (error.status !== 404) throw error;
        });
      Object.assign(region, { unsaved: null, problem: null });
      drop(region);
    });
  }

  /** Saves it over a change from elsewhere, or anew if it was removed there. */
  function insist(region) {
    if (region.problem.status === 404) region.id = null;
    if (region.problem.status === 409) region.revision = null;
    return inTurn(() => write(region));
  }

  function discard(region) {
    Object.assign(region, { unsaved: null, problem: null });
    if (!region.id) drop(region);
    return inTurn(read);
  }

  /** Waits for what is under way, and rejects if the server still lacks something. */
  async function allSaved() {
    await inTurn(read);
    const behind = regions.find((region) => region.unsaved);
    const why = behind?.problem ? ` ${behind.problem.message}` : "";
    if (behind) throw new Error(`A region is still to be saved or discarded.${why}`);
  }

  return {
    all: () => regions,
    note: () => note,
    isRead: () => isRead,
    hasUnsaved: () => regions.some((region) => region.unsaved),
    refresh: () => inTurn(read),
    /** One page listens at a time. */
    listen: (onChange) => (listener = onChange),
    ...{ add, change, remove, insist, discard, allSaved },
  };
}
