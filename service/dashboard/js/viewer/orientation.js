// Patient coordinates are LPS: x grows to the left, y to the back, z to the head.

const AXES = [
  ["R", "L"],
  ["A", "P"],
  ["F", "H"],
];
const NOTABLE_TILT = 0.25; // the sine of about 15 degrees

/** Where a direction points, the main axis first: "L", or "LP" if it is oblique. */
function letters(direction) {
  return direction
    .map((part, axis) => ({ size: Math.abs(part), letter: AXES[axis][part > 0 ? 1 : 0] }))
    .filter(({ size }) => size > NOTABLE_TILT)
    .sort((a, b) => b.size - a.size)
    .map(({ letter }) => letter)
    .join("");
}

export function edgeLetters({ read_dir, phase_dir }) {
  const opposite = (direction) => direction.map((part) => -part);
  return {
    left: letters(opposite(read_dir)),
    right: letters(read_dir),
    top: letters(opposite(phase_dir)),
    bottom: letters(phase_dir),
  };
}

/** Such as "H 12.5 mm": the slice's place along the axis nearest to its normal. */
export function slicePosition({ centre_mm, slice_dir }) {
  const sizes = slice_dir.map(Math.abs);
  const axis = sizes.indexOf(Math.max(...sizes));
  return `${AXES[axis][centre_mm[axis] >= 0 ? 1 : 0]} ${Math.abs(centre_mm[axis]).toFixed(1)} mm`;
}

// Rightwards and downwards on the screen, for sagittal, coronal and axial slices.
const VIEWS = [
  { right: [0, 1, 0], down: [0, 0, -1] },
  { right: [1, 0, 0], down: [0, 0, -1] },
  { right: [1, 0, 0], down: [0, 1, 0] },
];
const dot = (a, b) => a.reduce((sum, part, axis) => sum + part * b[axis], 0);

/**
 * A slice as radiologists view it: its size, pixels and directions on the screen, and `stored`,
 * which gives the [column, row] in the saved maps of a pixel on the screen; `shown` is its inverse.
 */
export function uprightView({ read_dir, phase_dir, slice_dir, pixel_mm }, { rows, columns }) {
  const sizes = slice_dir.map(Math.abs);
  const { right, down } = VIEWS[sizes.indexOf(Math.max(...sizes))];
  const match = (a, b) => Math.abs(dot(a, right)) + Math.abs(dot(b, down));
  const transposed = match(phase_dir, read_dir) > match(read_dir, phase_dir);
  const turn = (pair) => (transposed ? [pair[1], pair[0]] : pair);
  const [across, along] = turn([read_dir, phase_dir]);
  const [width, height] = turn([columns, rows]);
  const [mirrored, flipped] = [dot(across, right) < 0, dot(along, down) < 0];
  const mirror = ([x, y]) => [mirrored ? width - 1 - x : x, flipped ? height - 1 - y : y];
  return {
    rows: height,
    columns: width,
    pixel_mm: turn(pixel_mm),
    read_dir: across.map((part) => (mirrored ? -part : part)),
    phase_dir: along.map((part) => (flipped ? -part : part)),
    stored: (x, y) => turn(mirror([x, y])),
    shown: (column, row) => mirror(turn([column, row])),
  };
}
