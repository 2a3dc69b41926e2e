// A region's name and statistics in words.

import { count, milliseconds, significant } from "../format.js";

export const regionName = (region) => region.name || "New region";

function meanAndSd(mean, sd, format) {
  if (mean == null) return "–";
  return sd == null ? format(mean) : `${format(mean)} ± ${format(sd)}`;
}

export function t2Text(values) {
  if (values && !values.valid_pixels && values.long_pixels) return "long";
  return meanAndSd(values?.t2_mean_ms, values?.t2_sd_ms, milliseconds);
}

export const deviationText = (values) => meanAndSd(values?.deviation_mean_ms, null, milliseconds);

export const isPartial = (values) => Boolean(values) && values.valid_pixels < values.pixels;

/** The pixels that the means are taken over. */
export function pixelsText(values) {
  if (!values) return "–";
  return (isPartial(values) ? `${count(values.valid_pixels)} of ` : "") + count(values.pixels);
}

/** What the table has no column for. */
export function detailsText(values) {
  if (!values) return "";
  const density = meanAndSd(values.spin_density_mean, values.spin_density_sd, significant);
  const ofValid = values.valid_pixels > 0 && [
    `median ${milliseconds(values.t2_median_ms)} ms`,
    `deviation ${deviationText(values)} ms`,
    `spin density ${density}`,
  ];
  const long = values.long_pixels > 0 && `${count(values.long_pixels)} long, left out`;
  return [`${significant(values.area_mm2)} mm²`, ofValid, long].flat().filter(Boolean).join(" · ");
}

/** How the second mean T2 differs from the first. */
export function changeText(first, second) {
  const [a, b] = [first?.t2_mean_ms, second?.t2_mean_ms];
  if (a == null || b == null) return "–";
  const signed = (value) => `${value <= -0.05 ? "−" : "+"}${Math.abs(value).toFixed(1)}`;
  return `${signed(b - a)} (${signed(100 * (b / a - 1))}%)`;
}
