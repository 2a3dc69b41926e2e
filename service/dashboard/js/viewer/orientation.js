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
