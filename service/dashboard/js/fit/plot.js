// A small plot, drawn at the size that its box has, so that its text never scales.

import { h, setChildren, svg } from "../dom.js";

const MARGIN = { left: 42, right: 8, top: 6, bottom: 18 };

function label(value) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(4));
  return size && (size < 1e-3 || size >= 1e5) ? rounded.toExponential() : String(rounded);
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((size) => size * power >= value * 0.999);
}

/** About `count` round values from `low` to `high`, at least `least` apart. */
function ticks(low, high, count, least = 0) {
  const step = roundUp(Math.max((high - low) / count, least));
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function logTicks(low, high) {
  if (high < 5 * low) return ticks(low, high, 4);
  const first = Math.floor(Math.log10(low));
  const decades = Array.from({ length: Math.ceil(Math.log10(high)) - first }, (_, i) => first + i);
  const sizes = high < 50 * low ? [1, 2, 5] : [1];
  const all = decades.flatMap((power) => sizes.map((size) => size * 10 ** power));
  return all.filter((value) => value >= low && value <= high);
}

function levelsOf({ range: [low, high], log }, height) {
  if (log) return logTicks(low, high);
  if (low !== -high) return ticks(low, high, height / 24);
  const mark = ticks(0, high, 4).at(-1);
  return [-mark, 0, mark];
}

function scale([low, high], from, to, log) {
  const warp = log ? Math.log : (value) => value;
  return (value) => from + ((to - from) * (warp(value) - warp(low))) / (warp(high) - warp(low));
}

function axes({ x, y }, at, width, height) {
  const right = width - MARGIN.right;
  const nameStart = width - 7 * x.name.length - 12;
  const places = ticks(...x.range, width / 50, x.least).filter((value) => at.x(value) < nameStart);
  const text = (content, attributes) => svg("text", attributes, content);
  return [
    levelsOf(y, height).map((value) => [
      svg("path", { class: value ? "grid" : "zero", d: `M${MARGIN.left} ${at.y(value)}H${right}` }),
      text(label(value) + (y.unit ?? ""), { class: "end", x: MARGIN.left - 4, y: at.y(value) + 4 }),
    ]),
    places.map((value) => [
      svg("path", { class: "zero", d: `M${at.x(value)} ${height - MARGIN.bottom}v3` }),
      text(label(value), { x: at.x(value), y: height - 3 }),
    ]),
    text(x.name, { class: "end", x: width, y: height - 3 }),
  ];
}

function marks({ kind, name, points }, at, height) {
  const place = ({ x, y }) => `${at.x(x).toFixed(1)} ${at.y(y).toFixed(1)}`;
  const bar = ({ x }) => `M${at.x(x)} ${MARGIN.top}V${height - MARGIN.bottom}`;
  if (kind === "line") return svg("path", { class: name, d: `M${points.map(place).join("L")}` });
  if (kind === "bars") return svg("path", { class: name, d: points.map(bar).join("") });
  return points.map(({ x, y, title }) =>
    svg("circle", { class: name, cx: at.x(x), cy: at.y(y), r: 2.6 }, svg("title", {}, title)),
  );
}

/**
 * `draw({label, x: {name, range, least}, y: {range, log, unit}, series})`, where each series is
 * `{kind: "line" | "dots" | "bars", name: its class, points: [{x, y, title}]}`.
 */
export function plot() {
  const element = h("div.plot");
  let shown = null;

  function draw(wanted) {
    shown = wanted;
    const { clientWidth: width, clientHeight: height } = element;
    if (!shown || !width) return setChildren(element);
    const at = {
      x: scale(shown.x.range, MARGIN.left, width - MARGIN.right),
      y: scale(shown.y.range, height - MARGIN.bottom, MARGIN.top, shown.y.log),
    };
    const series = shown.series.filter(({ points }) => points.length);
    const picture = svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": shown.label },
      axes(shown, at, width, height),
      series.map((each) => marks(each, at, height)),
    );
    return setChildren(element, picture);
  }

  new ResizeObserver(() => draw(shown)).observe(element);
  return { element, draw };
}

/** A range about zero that holds all `values`, and at least ±`least`. */
export function aboutZero(values, least) {
  const reach = 1.1 * Math.max(least, ...values.map(Math.abs));
  return [-reach, reach];
}

/** `entries` are `[kind, name, text]`, with the kinds and names of a plot's series. */
export function legend(entries) {
  const samples = {
    line: (name) => svg("path", { class: name, d: "M0 5H14" }),
    bars: (name) => svg("path", { class: name, d: "M7 0V10" }),
    dots: (name) => svg("circle", { class: name, cx: 7, cy: 5, r: 2.6 }),
  };
  const entry = ([kind, name, text]) =>
    h(
      "li",
      svg("svg", { viewBox: "0 0 14 10", "aria-hidden": "true" }, samples[kind]?.(name)),
      text,
    );
  return h("ul.plot-legend", entries.filter(Boolean).map(entry));
}
