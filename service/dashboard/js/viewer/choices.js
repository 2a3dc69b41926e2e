// What the user chose to see of a job. Its page, comparisons and report share it.

const choices = new Map();

/** `slice` is null until one is chosen; `windows` are by map. */
export function choicesFor(job) {
  if (!choices.has(job.id)) choices.set(job.id, { slice: null, teMs: 80, windows: {} });
  return choices.get(job.id);
}
