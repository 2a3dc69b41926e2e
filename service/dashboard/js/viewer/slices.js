// Loads a job's slices: `{index, layout, rows, columns, maps}`, each map a row-major Float32Array.

import { getBytes, getJson } from "../api.js";

const MOST_KEPT = 48;

/** The values of a version 1 .npy file of little-endian float32. */
function npyValues(buffer) {
  return new Float32Array(buffer, 10 + new DataView(buffer).getUint16(8, true));
}

/** Until a slice is finished it has only `t2`, with NaN in the columns still to come. */
export function sliceLoader(job, mapNames) {
  const finished = new Map();

  return async function load(index) {
    if (finished.has(index)) return finished.get(index);
    const path = `v1/jobs/${job.id}/slices/${index}`;
    const layout = await getJson(path);
    const fetchMap = async (name) => [name, npyValues(await getBytes(`${path}/${name}.npy`))];
    const maps = Object.fromEntries(
      await Promise.all((layout.finished ? mapNames : ["t2"]).map(fetchMap)),
    );
    const slice = { index, layout, maps, rows: job.scan.rows, columns: job.scan.columns };
    if (layout.finished) finished.set(index, slice);
    if (finished.size > MOST_KEPT) finished.delete(finished.keys().next().value);
    return slice;
  };
}
