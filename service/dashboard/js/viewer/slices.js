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
export function sliceLoader(job) {
  const finished = new Map();
  const path = (index) => `v1/jobs/${job.id}/slices/${index}`;

  async function withoutMaps(index) {
    const layout = await getJson(path(index));
    const view = uprightView(layout, job.scan);
    return { index, layout, view, maps: {}, rows: view.rows, columns: view.columns };
  }

  /** With all of its maps, or at least those of `names` that it has. */
  return async function load(index, names) {
    const slice = finished.get(index) ?? (await withoutMaps(index));
    const isMissing = (name) => !slice.maps[name] && (names?.includes(name) ?? true);
    async function fetchMap(name) {
      const values = npyValues(await getBytes(`${path(index)}/${name}.npy`));
      slice.maps[name] = turned(values, slice.view, job.scan.columns);
    }
    await Promise.all(slice.layout.maps.filter(isMissing).map(fetchMap));
    if (slice.layout.finished) finished.set(index, slice);
    if (finished.size > MOST_KEPT) finished.delete(finished.keys().next().value);
    return slice;
  };
}

/** With the map `weighted`: what a single spin echo with perfect pulses would show. */
export function withWeighted(slice, teMs) {
  const { t2, spin_density: density } = slice.maps;
  if (!density) return slice;
  const weighted = density.map((value, i) => (t2[i] > 0 ? value * Math.exp(-teMs / t2[i]) : 0));
  return { ...slice, maps: { ...slice.maps, weighted } };
}

/** A slice with the map `difference`: the second's T2 less the first's, where both are valid. */
export function differenceOf(first, second) {
  const finished = first.layout.finished && second.layout.finished;
  const [a, b] = [first.maps, second.maps];
  const valid = a.t2.map((_, i) => finished && a.valid[i] * b.valid[i]);
  const difference = a.t2.map((value, i) => (finished ? b.t2[i] - value : NaN));
  return { ...first, layout: { ...first.layout, finished }, maps: { t2: a.t2, valid, difference } };
}
