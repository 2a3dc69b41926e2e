// What the decay panel draws and says for an answer of the decay route.

import { count, milliseconds, significant } from "../format.js";
import { aboutZero } from "./plot.js";

export const SCALES = { linear: "Linear", log: "Log", gap: "Gap" };
const LOG_DEPTH = 1000; // the log scale ends this far below the largest echo

const measured = ({ echoes }) => echoes.filter(({ data }) => data !== null);
const isFirm = (echo) => echo.has_centre && echo.fitted;
const time = (ms) => `${ms < 1000 ? milliseconds(ms) : ms.toFixed(0)} ms`;
const percent = (share) => `${Math.round(100 * share)}%`;

function describe({ time_ms, data, model, coverage, has_centre }) {
  const values = `${Number(time_ms.toFixed(2))} ms: data ${significant(data)}, model ${significant(model)}`;
  if (coverage === 1) return values;
  return `${values}; ${percent(coverage)} of k-space, ${has_centre ? "with" : "without"} its centre`;
}

function verticalAxis(scale, values, peak) {
  if (scale === "gap") return { range: aboutZero(values, 2), unit: "%" };
  const [low, high] = [Math.min(...values), 1.06 * Math.max(...values)];
  if (scale === "linear") return { range: [Math.min(0, low), high] };
  return { range: [0.9 * Math.max(low, peak / LOG_DEPTH), high], log: true };
}

/** With the scale `gap`, each curve less the model, in percent of the model's largest echo. */
export function chart(decay, scale) {
  const { echoes } = decay;
  const peak = Math.max(...echoes.map(({ model }) => model));
  const height = (echo, curve) =>
    scale === "gap" ? (100 * (echo[curve] - echo.model)) / peak : echo[curve];
  const series = (kind, name, curve, chosen) => ({
    kind,
    name,
    points: chosen
      .filter((echo) => scale !== "log" || echo[curve] > peak / LOG_DEPTH)
      .map((echo) => ({
        x: echo.time_ms,
        y: height(echo, curve),
        title: kind === "dots" && describe(echo),
      })),
  });
  const weak = measured(decay).filter((echo) => !isFirm(echo));
  const all = [
    // Its gap at the first echo would dwarf that of the data.
    series("line", "exponential", "exponential", scale === "gap" ? [] : echoes),
    series("line", "model", "model", echoes),
    series("dots", "weak", "data", weak),
    series("dots", "data", "data", measured(decay).filter(isFirm)),
  ];
  const values = all.flatMap(({ points }) => points.map(({ y }) => y));
  return {
    label: `Decay curve of ${echoes.length} echoes`,
    x: { name: "TE, ms", range: [0, 1.02 * echoes.at(-1).time_ms] },
    y: verticalAxis(scale, values, peak),
    series: all,
  };
}

function modelLabel({ t2_ms, pixels, long_pixels }) {
  if (t2_ms !== null) return `Model T2 ${time(t2_ms)}`;
  return long_pixels > pixels / 2 ? "Model, T2 long" : "Model, not valid";
}

export function legendEntries(decay, scale) {
  const plain = decay.t2_ms !== null && decay.exponential_t2_ms;
  const weak = measured(decay).filter((echo) => !isFirm(echo));
  return [
    ["line", "model", modelLabel(decay)],
    scale === "gap"
      ? ["none", "", "Gap in % of its peak"]
      : ["line", "exponential", plain ? `Exponential ${time(plain)}` : "Exponential"],
    ["dots", "data", "Data"],
    weak.length > 0 && ["dots", "weak", weak[0].fitted ? "No k-space centre" : "Not fitted"],
  ];
}

export function summary({ pixels, valid_pixels, residual_percent }) {
  const size = pixels > 1 ? `${count(valid_pixels || pixels)} px, residual` : "Residual";
  return `${size} ${residual_percent.toFixed(1)}%`;
}

function origin(decay) {
  const points = measured(decay);
  const coverage = points.reduce((sum, echo) => sum + echo.coverage, 0) / points.length;
  if (coverage < 0.99) {
    const hollow = points.some((echo) => !echo.has_centre) && "Hollow ones lean on it most.";
    return [
      `Points are estimates: each echo measured ${percent(coverage)} of k-space, and the model fills in the rest.`,
      hollow,
    ];
  }
  return [
    "Points are the measured echoes.",
    decay.echoes[0].coverage === 0 && "The exponential model leaves out the first.",
    decay.noise_floor > 0 && "The model includes their noise floor.",
    decay.noise_floor > 0 && points.length < decay.echoes.length && "Clipped ones are left out.",
  ];
}

/** What the points are. */
export function explanation(decay) {
  return origin(decay).filter(Boolean).join(" ");
}
