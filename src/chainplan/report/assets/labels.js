const CELL = 48;
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]];

/** Finds room for labels on a map of this size. Boxes are {x, y, w, h}, kept in a grid of cells. */
class Room {
  constructor(width, height) {
    Object.assign(this, { width, height, cells: new Map() });
  }

  *cellsOf({ x, y, w, h }) {
    for (let column = Math.floor(x / CELL); column * CELL <= x + w; column++) {
      for (let row = Math.floor(y / CELL); row * CELL <= y + h; row++) yield column * 4096 + row;
    }
  }

  /** Covering this box will cost `price`, except for the label of `owner`, a point. */
  take(box, price = Infinity, owner = null) {
    for (const key of this.cellsOf(box)) {
      if (!this.cells.has(key)) this.cells.set(key, []);
      this.cells.get(key).push({ ...box, price, owner });
    }
  }

  takeLine([x1, y1], [x2, y2], price) {
    const count = Math.min(400, Math.ceil(Math.hypot(x2 - x1, y2 - y1) / 7));
    for (let step = 1; step < count; step++) {
      const [x, y] = [x1 + ((x2 - x1) * step) / count, y1 + ((y2 - y1) * step) / count];
      if (this.holds({ x, y, w: 0, h: 0 })) this.take({ x: x - 1, y: y - 1, w: 2, h: 2 }, price);
    }
  }

  holds({ x, y, w, h }) {
    return x >= 2 && y >= 2 && x + w <= this.width - 2 && y + h <= this.height - 2;
  }

  priceOf(box, point) {
    if (!this.holds(box)) return Infinity;
    let price = 0;
    for (const key of this.cellsOf(box)) {
      for (const other of this.cells.get(key) ?? []) {
        const apart = box.x >= other.x + other.w || other.x >= box.x + box.w || box.y >= other.y + other.h || other.y >= box.y + box.h;
        if (!apart && other.owner !== point) price += other.price;
      }
    }
    return price;
  }

  /** Takes and returns the cheapest box at one of `gaps` from a point; null if each costs `most` or more. */
  place(point, w, h, gaps, most) {
    const [x, y] = point;
    let best = null;
    for (const gap of gaps) {
      for (const [rank, [across, down]] of SIDES.entries()) {
        const reach = across && down ? gap * 0.72 : gap;
        const box = { x: x + across * (reach + w / 2) - w / 2, y: y + down * (reach + h / 2) - h / 2, w, h };
        const price = this.priceOf(box, point) + rank * 0.1 + (gap - gaps[0]) * 0.4;
        if (price < most) [best, most] = [box, price];
      }
    }
    if (best) this.take({ x: best.x - 2, y: best.y - 1, w: w + 4, h: h + 2 });
    return best;
  }
}

const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();

/** As a label of this weight is drawn. */
function textWidth(text, weight) {
  const key = weight + text;
  if (!widths.has(key)) {
    ruler.font = `${weight} 11.5px ${getComputedStyle(document.body).fontFamily}`;
    widths.set(key, ruler.measureText(text).width);
  }
  return widths.get(key);
}

const NODE_PRICE = 40;

/** A box that names a node and what happens there. It may hide other nodes, but no other label. */
function callout(room, point, radius, lines) {
  const texts = (lines.length > 7 ? [...lines.slice(0, 6), `and ${lines.length - 6} more`] : lines).map((line) => clipped(line, 28));
  const w = 16 + Math.max(...texts.map((text, at) => textWidth(text, at ? 500 : 650)));
  const box = room.place(point, w, 8 + 15 * texts.length, [8, 22, 44, 80].map((gap) => radius + gap), Infinity);
  if (!box) return null;
  const [x2, y2] = [clamp(point[0], box.x + 3, box.x + w - 3), clamp(point[1], box.y + 3, box.y + box.h - 3)];
  room.takeLine(point, [x2, y2], NODE_PRICE);
  const inside = (radius + 3) / Math.hypot(x2 - point[0], y2 - point[1]);
  return svg("g", { class: "callout" },
    svg("line", { x1: point[0] + (x2 - point[0]) * inside, y1: point[1] + (y2 - point[1]) * inside, x2, y2 }),
    svg("rect", { x: box.x, y: box.y, width: w, height: box.h, rx: 6 }),
    texts.map((text, at) => svg("text", { x: box.x + 8, y: box.y + 15.5 + 15 * at }, text)));
}

/** A node's name, if there is room for it. Zooming in makes more. */
function label(room, point, radius, node) {
  const text = clipped(nameOf(node), 24);
  const box = room.place(point, textWidth(text, 500), 14, [radius + 4], NODE_PRICE);
  return box && svg("text", { class: node.hosts ? "label host" : "label", x: box.x, y: box.y + 11 }, text);
}
