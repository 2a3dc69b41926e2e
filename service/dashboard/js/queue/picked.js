// From files and folders that were dropped or chosen, to scans: each becomes one job.

import { plural } from "../format.js";
import { zip } from "./zip.js";

const NIFTI = /\.nii(\.gz)?$/i;
const SIDECAR = /\.json$/i;
const SEQUENCE = /\.seq$/i;
const RAW = /\.(h5|hdf5?|mrd|ismrmrd|dat|zip)$/i;
// How a DICOM file without a preamble starts, as in gfmartini/formats/files.py.
const BARE_DICOM = ["\x08\0\0\0\x04\0\0\0", "\x08\0\x05\0", "\x08\0\x08\0", "\x02\0\0\0UL"];

const folderOf = (path) => path.slice(0, path.lastIndexOf("/") + 1);
const topFolder = (path) => path.slice(0, path.indexOf("/") + 1);
const stem = (path) => path.replace(/\.[^./]*$/, "").toLowerCase();

/** A picked file is `{path, file}`, with the path counted from what was picked. */
export const fromInput = ({ files }) =>
  [...files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

async function filesUnder(entry) {
  const call = (object, method) => new Promise((done, fail) => object[method](done, fail));
  if (entry.isFile) return [{ path: entry.fullPath.slice(1), file: await call(entry, "file") }];
  const [reader, found] = [entry.createReader(), []];
  for (let batch; (batch = await call(reader, "readEntries")).length > 0;)
    found.push(await Promise.all(batch.map(filesUnder)));
  return found.flat(2);
}

export async function fromDrop(transfer) {
  const items = [...transfer.items].filter(({ kind }) => kind === "file");
  const found = items.map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? filesUnder(entry) : [{ path: file.name, file }];
  });
  return (await Promise.all(found)).flat();
}

async function kindOf({ path, file }) {
  if (file.name.startsWith(".")) return "hidden";
  if (NIFTI.test(path)) return "image";
  if (SIDECAR.test(path)) return "sidecar";
  if (SEQUENCE.test(path)) return "sequence";
  const start = String.fromCharCode(...new Uint8Array(await file.slice(0, 132).arrayBuffer()));
  if (start.startsWith("DICM", 128) || BARE_DICOM.some((b) => start.startsWith(b))) return "image";
  return RAW.test(path) ? "raw" : "other";
}

/** A name may identify the patient, so only NIfTI files and their sidecars keep theirs. */
function archiveNames(files) {
  const folders = [...new Set(files.map(({ path }) => folderOf(path)))];
  return files.map(({ path, file }, number) => {
    const keepsName = NIFTI.test(path) || SIDECAR.test(path);
    const folder = folders.indexOf(folderOf(path)) + 1;
    return [keepsName ? `${folder}/${file.name}` : `${String(number).padStart(6, 0)}.dcm`, file];
  });
}

function imageScan(folder, files) {
  const images = files.filter(({ kind }) => kind === "image");
  let packed;
  return {
    path: folder.slice(0, -1) || images[0].path,
    name: folder.slice(0, -1) || (images.length === 1 ? images[0].path : "Echo images"),
    about: plural(images.length, "image file"),
    size: files.reduce((sum, { file }) => sum + file.size, 0),
    body: async () => (packed ??= await zip(archiveNames(files))),
  };
}

const fileScan = ({ path, file }) => ({
  path,
  name: path,
  size: file.size,
  body: async () => file,
});

/**
 * `{scans, sequences, unused}`. The images of one picked folder make one scan, and so do loose
 * ones. A file of no known kind is a scan only if it was picked by itself, and not among images.
 */
export async function sortPicked(picked) {
  const files = [];
  for (const one of picked) files.push({ ...one, kind: await kindOf(one) });
  files.sort((a, b) => a.path.localeCompare(b.path, "en", { numeric: true }));
  const [scans, unused] = [[], []];
  for (const folder of new Set(files.map(({ path }) => topFolder(path)))) {
    const of = (...kinds) =>
      files.filter((f) => topFolder(f.path) === folder && kinds.includes(f.kind));
    const hasImages = of("image").length > 0;
    if (hasImages) scans.push(imageScan(folder, of("image", "sidecar")));
    else unused.push(...of("sidecar"));
    const takesOthers = !folder && !hasImages;
    scans.push(...(takesOthers ? of("raw", "other") : of("raw")).map(fileScan));
    if (!takesOthers) unused.push(...of("other"));
  }
  return { scans, sequences: files.filter(({ kind }) => kind === "sequence"), unused };
}

/**
 * A map from scans to sequences. A sequence goes with the scan of its name. A single one that is
 * named after no scan goes with all the rest.
 */
export function pairSequences(scans, sequences) {
  const own = (scan) => sequences.findLast(({ path }) => stem(path) === stem(scan.path));
  const spare = sequences.filter((sequence) => !scans.some((scan) => own(scan) === sequence));
  return new Map(scans.map((scan) => [scan, own(scan) ?? (spare.length === 1 ? spare[0] : null)]));
}
