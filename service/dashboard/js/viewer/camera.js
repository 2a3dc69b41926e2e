// Zoom and pan. Places are fractions of the picture's width and height, so pictures can share one.

const MOST_ZOOM = 32;

export function sharedCamera(onChange) {
  let zoom = 1;
  let centre = [0.5, 0.5];

  function set(wanted, place) {
    zoom = wanted;
    centre = place.map((at) => Math.max(0.5 / zoom, Math.min(1 - 0.5 / zoom, at)));
    onChange({ zoom, centre });
  }

  /** `about` stays where it is on the screen. */
  function zoomBy(factor, about = centre) {
    const next = Math.max(1, Math.min(MOST_ZOOM, zoom * factor));
    const place = about.map((at, axis) => at - ((at - centre[axis]) * zoom) / next);
    set(next, place);
  }

  function panBy([right, down]) {
    set(zoom, [centre[0] + right, centre[1] + down]);
  }

  /** Moves no further than it takes to bring a place into view. */
  function reveal(place) {
    const reach = 0.45 / zoom;
    const nearest = place.map((at, i) => Math.max(at - reach, Math.min(at + reach, centre[i])));
    set(zoom, nearest);
  }

  const step = (direction) => panBy(direction.map((part) => (0.1 * part) / zoom));
  return { zoomBy, panBy, step, reveal, fit: () => set(1, centre) };
}
