// Where the boxes of a graph's diagram stand. Edges are pairs of box numbers, in the direction of travel.

const BOX_HEIGHT = 38;
/** Comparisons of segments that one arrangement may spend. */
const ARRANGE_EFFORT = 6e6;
const MOST_IN_RING = 14;

/** Whether two segments cross, other than at an end. */
function crosses(a, b, c, d) {
  const side = (p, q, r) => (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0]);
  return side(a, b, c) * side(a, b, d) < -1e-6 && side(c, d, a) * side(c, d, b) < -1e-6;
}

/** Whether a segment passes through a box of this width. */
function pierces(a, b, [x, y], width) {
  const [w, h] = [width / 2 + 3, BOX_HEIGHT / 2 + 3];
  return crosses(a, b, [x - w, y - h], [x + w, y + h]) || crosses(a, b, [x - w, y + h], [x + w, y - h]);
}

/** Places at even distances round an ellipse, where a gap across counts less, as boxes are wide. */
function ringSlots(count, width, boxWidth) {
  const height = Math.max(220, count * (width < 480 ? 40 : 33));
  const [across, down] = [Math.min(width - boxWidth - 4, 2 * height) / 2, (height - BOX_HEIGHT) / 2];
  const points = Array.from({ length: 361 }, (_, at) => [-across * Math.cos((at * Math.PI) / 180), -down * Math.sin((at * Math.PI) / 180)]);
  let length = 0;
  const along = points.map(([x, y], at) => (length += at && Math.hypot((x - points[at - 1][0]) / (boxWidth + 30), (y - points[at - 1][1]) / (BOX_HEIGHT + 30))));
  return Array.from({ length: count }, (_, at) => points[along.findIndex((far) => far >= (length * at) / count)]);
}

/** Rows and columns with some to spare. */
function gridSlots(count, width, boxWidth) {
  const columns = clamp(Math.floor((width + 46) / (boxWidth + 50)), 2, Math.max(2, count));
  const rows = Math.max(3, Math.ceil((1.5 * count) / columns));
  const pitch = Math.min(boxWidth + 96, (width - boxWidth - 4) / (columns - 1));
  return Array.from({ length: rows * columns }, (_, at) => [(at % columns) * pitch, Math.floor(at / columns) * (BOX_HEIGHT + 48)]);
}

/**
 * The centre of each box. A dense graph stands in a ring, and a sparse one on a grid. Boxes swap places while that
 * shortens edges, uncrosses them, or turns them rightward and downward. The same graph always looks the same.
 */
function arrange(count, edges, width, boxWidth) {
  const dense = count <= MOST_IN_RING && edges.length > 1.3 * count;
  const slots = (dense ? ringSlots : gridSlots)(count, width, boxWidth);
  let effort = ARRANGE_EFFORT;
  function priceOf(order) {
    const lines = edges.map((ends) => ends.map((box) => slots[order[box]]));
    let price = 0;
    lines.forEach(([a, b], at) => {
      price += Math.hypot((a[0] - b[0]) * 0.5, a[1] - b[1]) + (b[0] < a[0] ? 14 : 0) + (b[1] < a[1] ? 6 : 0);
      for (let other = 0; other < at; other++) if (crosses(a, b, ...lines[other])) price += 90;
      for (let box = 0; box < count; box++) if (!edges[at].includes(box) && pierces(a, b, slots[order[box]], boxWidth)) price += 200;
    });
    effort -= 10 + edges.length * (edges.length / 2 + 2 * count);
    return price;
  }
  let [best, least, seed] = [null, Infinity, 1];
  for (let start = 0; start < 24 && effort > 0; start++) {
    const order = slots.map((_, at) => at);
    const swap = (one, other) => ([order[one], order[other]] = [order[other], order[one]]);
    if (start) order.forEach((_, at) => swap(at, (seed = (seed * 48271) % 2147483647) % (at + 1)));
    let price = priceOf(order);
    for (let before = Infinity; price < before;) {
      before = price;
      for (let one = 0; one < count; one++) {
        for (let other = one + 1; other < order.length && effort > 0; other++) {
          swap(one, other);
          const tried = priceOf(order);
          if (tried < price - 1e-6) price = tried;
          else swap(one, other);
        }
      }
    }
    if (price < least - 1e-6) [best, least] = [order, price];
  }
  const points = best.slice(0, count).map((at) => slots[at]);
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const [left, top] = [(width - Math.min(...xs) - Math.max(...xs)) / 2, BOX_HEIGHT / 2 + 12 - Math.min(...ys)];
  return points.map(([x, y]) => [x + left, y + top]);
}

/** Points along an edge, from the rim of one box to the rim of the other. It bends only to miss other boxes. */
function curveBetween(a, b, centres, boxWidth) {
  const inside = ([x, y], centre) => Math.abs(x - centre[0]) < boxWidth / 2 + 3 && Math.abs(y - centre[1]) < BOX_HEIGHT / 2 + 3;
  const length = Math.hypot(b[0] - a[0], b[1] - a[1]);
  const count = Math.ceil(length / 2);
  let [best, least] = [null, Infinity];
  for (const bend of [0, 16, -16, 30, -30, 48, -48]) {
    const points = Array.from({ length: count + 1 }, (_, at) => {
      const [t, aside] = [at / count, (4 * bend * at * (count - at)) / count ** 2 / length];
      return [a[0] + t * (b[0] - a[0]) - aside * (b[1] - a[1]), a[1] + t * (b[1] - a[1]) + aside * (b[0] - a[0])];
    }).filter((point) => !inside(point, a) && !inside(point, b));
    const hidden = points.filter((point) => point[0] < 2 || point[1] < 2 || centres.some((centre) => inside(point, centre))).length;
    if (hidden < least) [best, least] = [points, hidden];
    if (!hidden) break;
  }
  return best;
}
