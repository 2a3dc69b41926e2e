// Outlines, `{shape, points}`. Points are [column, row] of the saved maps, as the API has them.

export const SHAPES = { ellipse: "Ellipse", rectangle: "Rectangle", freehand: "Freehand" };
const MOST_POINTS = 256;
const MOST_HANDLES = 12;

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/** The lowest and the highest corner. */
export function bounds(points) {
  const along = (pick) => [0, 1].map((axis) => pick(...points.map((point) => point[axis])));
  return [along(Math.min), along(Math.max)];
}

export function middle(points) {
  const [low, high] = bounds(points);
  return low.map((value, axis) => (value + high[axis]) / 2);
}

function winding(points, [x, y]) {
  return points.reduce((sum, [x0, y0], i) => {
    const [x1, y1] = points[(i + 1) % points.length];
    const crosses = y0 <= y !== y1 <= y && x0 + ((y - y0) * (x1 - x0)) / (y1 - y0) <= x;
    return crosses ? sum + Math.sign(y1 - y0) : sum;
  }, 0);
}

/** By the same rule as the server's statistics. */
export function contains({ shape, points }, point) {
  if (shape === "freehand") return winding(points, point) !== 0;
  const [a, b] = points;
  const offsets = point.map((at, i) => Math.abs((2 * at - a[i] - b[i]) / (a[i] - b[i])));
  return (shape === "ellipse" ? Math.hypot : Math.max)(...offsets) <= 1 + 1e-9;
}

/** The [column, row] of each pixel whose centre lies inside. */
export function* pixelsInside(outline) {
  const [[left, top], [right, bottom]] = bounds(outline.points);
  for (let row = Math.ceil(top); row <= bottom; row++) {
    for (let column = Math.ceil(left); column <= right; column++) {
      if (contains(outline, [column, row])) yield [column, row];
    }
  }
}

/** The points of the shape that was dragged out along `track`. */
export function traced(shape, track) {
  if (shape !== "freehand") return [track[0], track.at(-1)];
  const step = Math.ceil(track.length / MOST_POINTS);
  return track.filter((_, i) => i % step === 0);
}

export const onMap = (point, { columns, rows }) =>
  [columns, rows].map((size, axis) => Math.max(-0.5, Math.min(size - 0.5, point[axis])));

/** It stops at the edge of the map, and keeps its shape. */
export function moved({ points }, by, scan) {
  const [low, high] = bounds(points);
  const step = [scan.columns, scan.rows].map((size, axis) =>
    Math.max(-0.5 - low[axis], Math.min(size - 0.5 - high[axis], by[axis])),
  );
  return points.map(([x, y]) => [x + step[0], y + step[1]]);
}

/** Wider and higher by `by` pixels on each side. */
export function grown({ points }, by, scan) {
  const [centre, [, high]] = [middle(points), bounds(points)];
  const factors = by.map((step, axis) => {
    const half = high[axis] - centre[axis];
    return half + step >= 0.5 ? (half + step) / half : 1;
  });
  const scaled = (point) => point.map((at, i) => centre[i] + factors[i] * (at - centre[i]));
  return points.map((point) => onMap(scaled(point), scan));
}

/** The places by which an outline is reshaped. */
export function handles({ shape, points }) {
  if (shape === "freehand")
    return points.filter((_, i) => i % Math.ceil(points.length / MOST_HANDLES) === 0);
  const [[x0, y0], [x1, y1]] = points;
  return [points[0], [x1, y0], points[1], [x0, y1]];
}

/** With a handle pulled `by`. A freehand outline follows as far as the next handles. */
export function reshaped(outline, handle, by, scan) {
  const { shape, points } = outline;
  const pulled = ([x, y], share) => onMap([x + share * by[0], y + share * by[1]], scan);
  if (shape !== "freehand") {
    const corners = handles(outline);
    return [corners[(handle + 2) % 4], pulled(corners[handle], 1)];
  }
  const step = Math.ceil(points.length / MOST_HANDLES);
  return points.map((point, i) => {
    const apart = Math.abs(i - handle * step);
    const reach = Math.min(1, Math.min(apart, points.length - apart) / step);
    return pulled(point, (1 + Math.cos(Math.PI * reach)) / 2);
  });
}

export function svgPath(shape, points) {
  if (shape === "freehand") return `M${points.join("L")}z`;
  const [[left, top], [right, bottom]] = bounds(points);
  if (shape === "rectangle") return `M${left} ${top}H${right}V${bottom}H${left}z`;
  const [a, b] = [(right - left) / 2, (bottom - top) / 2];
  return `M${left} ${top + b}a${a} ${b} 0 1 0 ${2 * a} 0a${a} ${b} 0 1 0 ${-2 * a} 0z`;
}
