// Which k-space rows were measured at which echo.

import { h, redraw, svg } from "../dom.js";

function chart({ sampled_rows: echoes, encoded_rows: rows }) {
  const cells = echoes.flatMap((measured, echo) =>
    measured.map((row) => `M${row} ${echo}h1v1h-1z`),
  );
  const lines = `${cells.length} lines over ${echoes.length} echoes`;
  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${rows} ${echoes.length}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": lines,
    },
    svg("path", { d: cells.join("") }),
  );
  return [
    h("div.axis.echoes", h("span", 1), h("span", "echo"), h("span", echoes.length)),
    picture,
    h("div.axis.rows", h("span", 0), h("span", "k-space row"), h("span", rows - 1)),
  ];
}

export function samplingPattern() {
  const element = h("div.sampling");
  return { element, show: (layout) => redraw(element, layout.sampled_rows, () => chart(layout)) };
}
