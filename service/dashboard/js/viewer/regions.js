// A region's outline and statistics. Points are [x, y] in pixels of the map.

export const SHAPES = { ellipse: "Ellipse", rectangle: "Rectangle", freehand: "Freehand" };

function bounds(points) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}

/** The SVG path of the shape dragged out along `points`, its bounds, and a place for its label. */
export function outline(shape, points) {
  const box = bounds(shape === "freehand" ? points : [points[0], points.at(-1)]);
  const [left, top, right, bottom] = box;
  const [a, b] = [(right - left) / 2, (bottom - top) / 2];
  const paths = {
    ellipse: `M${left} ${top + b}a${a} ${b} 0 1 0 ${2 * a} 0a${a} ${b} 0 1 0 ${-2 * a} 0z`,
    rectangle: `M${left} ${top}H${right}V${bottom}H${left}z`,
    freehand: `M${points.join("L")}z`,
  };
  return { shape, path: paths[shape], box, corner: [left + a, top] };
}

/** The indices of the pixels whose centres lie inside. */
function pixelsInside({ path, box: [left, top, right, bottom] }, columns) {
  const context = document.createElement("canvas").getContext("2d");
  const shape = new Path2D(path);
  const inside = [];
  for (let row = Math.floor(top); row < bottom; row++) {
    for (let column = Math.floor(left); column < right; column++) {
      if (context.isPointInPath(shape, column + 0.5, row + 0.5))
        inside.push(row * columns + column);
    }
  }
  return inside;
}

/** The mean and the sample standard deviation, each null if there are too few values. */
function statistics(values) {
  const sum = (terms) => terms.reduce((total, term) => total + term, 0);
  const mean = values.length ? sum(values) / values.length : null;
  const squares = sum(values.map((value) => (value - mean) ** 2));
  return { mean, sd: values.length > 1 ? Math.sqrt(squares / (values.length - 1)) : null };
}

/** Statistics of a finished slice's maps over the valid pixels in an outline. */
export function measure(slice, drawn) {
  const inside = pixelsInside(drawn, slice.columns);
  const valid = inside.filter((i) => slice.maps.valid[i]);
  const over = (name) => statistics(valid.map((i) => slice.maps[name][i]));
  return {
    ...drawn,
    slice: slice.index,
    pixels: inside.length,
    validPixels: valid.length,
    areaMm2: inside.length * slice.layout.pixel_mm[0] * slice.layout.pixel_mm[1],
    t2: over("t2"),
    spin_density: over("spin_density"),
    t2_sd: over("t2_sd"),
  };
}
