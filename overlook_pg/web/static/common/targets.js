// Where a drawn chart's buckets are, read from Vega's scene. Positions are in the chart's own pixels.

/** One panel for each plot, and one for a heat map's legend. Each has a box for each of its buckets. */
export function panelsOf(view) {
  const panels = [];
  const visit = (mark, left, top) => {
    if (mark.marktype === "group") {
      for (const group of mark.items) {
        for (const child of group.items) visit(child, left + (group.x ?? 0), top + (group.y ?? 0));
      }
    } else if (/(targets|strips)_marks$/.test(mark.name) && mark.items.length) {
      panels.push(panelOf(mark, left, top));
    }
  };
  const [x, y] = view.origin();
  visit(view.scenegraph().root, x + view.padding().left, y + view.padding().top);
  return panels.sort((one, other) => one.top - other.top || one.left - other.left);
}

function panelOf(mark, left, top) {
  const { width, height } = mark.group;
  const kind = kindOf(mark);
  const boxes = mark.items.map((item) => {
    const { datum } = item;
    if (kind === "bars") return { datum, left: left + item.x - 1, top, width: item.width + 2, height };
    if (kind === "pie") return sliceBox(item, left, top);
    return { datum, left: left + item.x, top: top + item.y, width: item.width, height: item.height };
  });
  return { kind, left, top, width, height, boxes };
}

function kindOf(mark) {
  if (mark.marktype === "arc") return "pie";
  if (mark.name.endsWith("strips_marks")) return "legend";
  return "up" in mark.items[0].datum ? "cells" : "bars";
}

function sliceBox(item, left, top) {
  const centre = { x: left + item.x, y: top + item.y, radius: item.outerRadius };
  const angle = (item.datum.start + item.datum.end) / 2;
  const reach = (item.innerRadius + item.outerRadius) / 2;
  const [x, y] = [centre.x + reach * Math.sin(angle), centre.y - reach * Math.cos(angle)];
  return { datum: item.datum, centre, left: x - 7, top: y - 7, width: 14, height: 14 };
}

function distance(box, { x, y }) {
  const across = Math.max(box.left - x, 0, x - box.left - box.width);
  return Math.hypot(across, Math.max(box.top - y, 0, y - box.top - box.height));
}

export function nearest(panel, point) {
  if (panel.kind !== "pie") {
    return panel.boxes.reduce((best, box) => (distance(box, point) < distance(best, point) ? box : best));
  }
  const { x, y, radius } = panel.boxes[0].centre;
  if (Math.hypot(point.x - x, point.y - y) > radius) {
    return panel.boxes.find(({ datum }) => point.x > x + radius && Math.abs(panel.top + datum.line - point.y) < 15);
  }
  const angle = (Math.atan2(point.x - x, y - point.y) + 2 * Math.PI) % (2 * Math.PI);
  return panel.boxes.find(({ datum }) => datum.start <= angle && angle < datum.end);
}

export const panelAt = (panels, point) => panels.find((panel) => distance(panel, point) <= 8);

/** The box next to this one, `across` to the right and `down` the screen. */
export function neighbour(panel, box, across, down) {
  if (panel.kind !== "cells") return panel.boxes[box.datum.across + across + down] ?? box;
  const point = { x: box.left + box.width / 2, y: box.top + box.height / 2 };
  return nearest(panel, { x: point.x + across * (box.width / 2 + 0.5), y: point.y + down * (box.height / 2 + 0.5) });
}

export function union(one, other) {
  const [left, top] = [Math.min(one.left, other.left), Math.min(one.top, other.top)];
  const right = Math.max(one.left + one.width, other.left + other.width);
  const bottom = Math.max(one.top + one.height, other.top + other.height);
  return { left, top, width: right - left, height: bottom - top };
}
