// Loads a job's slices: `{index, layout, view, rows, columns, maps}`.
// Each map is a row-major Float32Array, turned as `view` says.

import { getBytes, getJson } from "../api.js";
import { uprightView } from "./orientation.js";

const MOST_KEPT = 48;

/** The values of a version 1 .npy file of little-endian float32. */
function npyValues(buffer) {
  return new Float32Array(buffer, 10 + new DataView(buffer).getUint16(8, true));
}

function turned(values, view, storedColumns) {
  return values.map((_, i) => {
    const [column, row] = view.stored(i % view.columns, Math.floor(i / view.columns));
    return values[row * storedColumns + column];
  });
}

/** Until a slice is finished it has only `t2`, with NaN in the columns still to come. */
export function sliceLoader(job, mapNames) {
  const finished = new Map();

  return async function load(index) {
    if (finished.has(index)) return finished.get(index);
    const path = `v1/jobs/${job.id}/slices/${index}`;
    const layout = await getJson(path);
    const view = uprightView(layout, job.scan);
    const fetchMap = async (name) => [
      name,
      turned(npyValues(await getBytes(`${path}/${name}.npy`)), view, job.scan.columns),
    ];
    const maps = Object.fromEntries(
      await Promise.all((layout.finished ? mapNames : ["t2"]).map(fetchMap)),
    );
    const slice = { index, layout, view, maps, rows: view.rows, columns: view.columns };
    if (layout.finished) finished.set(index, slice);
    if (finished.size > MOST_KEPT) finished.delete(finished.keys().next().value);
    return slice;
  };
}
