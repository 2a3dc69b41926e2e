// Numbers, times and names as people read them. Measured values always use a decimal point.

export const count = (value) => Math.round(value).toLocaleString("en-US");
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const shortId = (job) => job.id.slice(0, 8);
export const protocolName = (job) => job.scan.protocol_name.trim() || "Unnamed protocol";
export const jobName = (job) => job.label || protocolName(job);
export const matrix = (scan) => `${scan.columns} × ${scan.rows}`;
export const milliseconds = (value) => value.toFixed(1);

/** Three significant digits, for values of any size. */
export function significant(value) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-3 || size >= 1e5)) return value.toExponential(2);
  return size >= 100 ? value.toFixed(0) : String(Number(value.toPrecision(3)));
}

export function duration(seconds) {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 10) return `${Number(seconds.toFixed(1))} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export function bytes(size) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(size, 1)) / 3));
  return `${significant(size / 1000 ** power)} ${["bytes", "kB", "MB", "GB"][power]}`;
}

const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const calendar = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export const timeOfDay = (iso) => clock.format(new Date(iso));
export const day = (iso) => calendar.format(new Date(iso));
