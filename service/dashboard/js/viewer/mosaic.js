// Many slices at once, in the viewer's window.

import { button, h, setChildren } from "../dom.js";
import { colourBar } from "./colour-bar.js";
import { lacking } from "./kinds.js";
import { aspect, mapPicture } from "./picture.js";

const MOST_TILES = 36;

/** The number of columns that makes the pictures largest. */
function bestColumns(count, shape, { width, height }) {
  const size = (columns) =>
    Math.min(width / columns, (shape * height) / Math.ceil(count / columns));
  const choices = Array.from({ length: count }, (_, i) => i + 1);
  return choices.reduce((best, columns) => (size(columns) > size(best) ? columns : best));
}

/** `load(index, name)` gives a slice with that map, if it has one. */
export function sliceMosaic(slices, load, onChoose) {
  const [grid, caption] = [h("div.tiles"), h("div.caption")];
  const bar = colourBar();
  const element = h("div.mosaic", { hidden: true }, grid, bar.element, caption);
  let tiles = [];
  let shape = 1;
  let requests = 0;

  function newTile(index) {
    const picture = mapPicture("tile");
    const content = [picture.frame, h("span.corner.first", index + 1)];
    const label = { "aria-label": `Slice ${index + 1}` };
    return { index, picture, element: button(content, () => onChoose(index), "", label) };
  }

  function arrange() {
    if (!tiles.length) return;
    const columns = bestColumns(tiles.length, shape, grid.getBoundingClientRect());
    grid.style.setProperty("--columns", columns);
  }

  async function show(current, name, window, regions) {
    const [first, request] = [current.index - (current.index % MOST_TILES), ++requests];
    const count = Math.min(MOST_TILES, slices - first);
    if (tiles[0]?.index !== first) {
      tiles = Array.from({ length: count }, (_, i) => newTile(first + i));
      const elements = tiles.map((tile) => tile.element);
      setChildren(grid, elements);
    }
    const range = `Slices ${first + 1} to ${first + count} of ${slices}. The slider leads to the rest.`;
    caption.textContent = !current.maps[name] ? lacking(name) : count < slices ? range : "";
    shape = aspect(current);
    arrange();
    bar.show(current, name, window);
    for (const tile of tiles) tile.element.ariaCurrent = tile.index === current.index;
    try {
      for (const { index, picture } of tiles) {
        const slice = await load(index, name);
        if (request !== requests) return; // a later one has overtaken it
        const drawn = regions.filter((region) => region.slice === index);
        picture.paint(slice, name, window);
        picture.mark(slice, drawn);
      }
    } catch (error) {
      caption.textContent = error.message;
    }
  }

  new ResizeObserver(arrange).observe(grid);
  return { element, show };
}
