// Regions as CSV.

// The protocol comes first: only there do its quotes hold in a spreadsheet that splits at ";".
const COLUMNS = {
  protocol: (_, job) => job.scan.protocol_name,
  job: (_, job) => job.id,
  region: (region) => region.number,
  slice: (region) => region.slice + 1,
  shape: (region) => region.shape,
  area_mm2: (region) => region.areaMm2,
  pixels: (region) => region.pixels,
  valid_pixels: (region) => region.validPixels,
  t2_mean_ms: (region) => region.t2.mean,
  t2_sd_ms: (region) => region.t2.sd,
  spin_density_mean: (region) => region.spin_density.mean,
  spin_density_sd: (region) => region.spin_density.sd,
  deviation_mean_ms: (region) => region.t2_sd.mean,
};
const BYTE_ORDER_MARK = "\ufeff"; // or Excel misreads letters outside ASCII

function cell(value) {
  if (typeof value !== "string") return value === null ? "" : Number(value.toPrecision(7));
  const line = value.replace(/\p{Cc}/gu, " ");
  const notAFormula = /^\s*[=+\-@＝＋－＠]/.test(line) ? `'${line}` : line;
  return `"${notAFormula.replaceAll('"', '""')}"`;
}

export function regionsCsv(job, regions) {
  const rows = regions.map((region) =>
    Object.values(COLUMNS).map((read) => cell(read(region, job))),
  );
  const lines = [Object.keys(COLUMNS), ...rows].map((row) => `${row.join(",")}\r\n`);
  return new Blob([BYTE_ORDER_MARK, ...lines], { type: "text/csv" });
}
