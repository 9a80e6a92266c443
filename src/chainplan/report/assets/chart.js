// Lines differ in dash and mark too, so that colour is never the only clue.
const DASHES = [null, "6 3", "2 3", "9 3 2 3", "12 4"];
const MARKS = [
  "M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0", "M-3.2-3.2h6.4v6.4h-6.4z", "M0-4.5l4.3 7.7h-8.6z",
  "M0-4.6l4.6 4.6-4.6 4.6-4.6-4.6z", "M0 4.5l4.3-7.7h-8.6z", "M-1.4-4.4h2.8v3h3v2.8h-3v3h-2.8v-3h-3v-2.8h3z",
];
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

/** About `count` round numbers that cover a range. */
function ticks(least, most, count, finest = 0) {
  const rough = (most - least || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(finest, power * [1, 2, 2.5, 5, 10].find((each) => each * power >= rough && (each !== 2.5 || power !== finest)));
  const first = Math.floor(least / step + 1e-9);
  const last = Math.max(first + 1, Math.ceil(most / step - 1e-9));
  return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step);
}

/** The legend reads out the values under the pointer, or where the arrow keys have led. */
function chart(root, { title, style, axis, xs, unit, series }) {
  const stepped = style !== "lines";
  const named = typeof xs[0] === "string";
  const places = named ? xs.map((_, at) => at) : xs;
  const count = xs.length - stepped;
  const spell = (value) => (unit === "share" ? `${figure(Math.round(value * 1000) / 10)}%` : figure(value));
  const tops = [];
  for (const each of series) {
    const below = style === "stack" ? tops.at(-1) : null;
    tops.push(below ? each.values.map((value, at) => value + below[at]) : each.values);
  }
  const all = [tops, series.map((each) => [each.lows, each.highs])].flat(3).filter((value) => value != null);
  const means = tops.flat().filter((value) => value != null);
  // An interval may reach above 100%, where no value does.
  const ceiling = unit === "share" && Math.max(...means) <= 1 + 1e-6 ? 1 : Infinity;
  const levels = ticks(Math.min(0, ...all), clamp(Math.max(...all), 0, ceiling), 4, unit === "number" && all.every(Number.isInteger) ? 1 : 0);

  const colour = (each) => `c${each.colour % 8}`;
  const stroke = (each, d) =>
    svg("path", { class: `trace ${colour(each)}`, d, "stroke-dasharray": DASHES[each.colour % DASHES.length] });
  const mark = (each, x, y) =>
    svg("path", { class: `mark ${colour(each)}`, d: MARKS[each.colour % MARKS.length], transform: `translate(${x} ${y})` });
  const sample = (each) => style === "stack"
    ? html("i", { class: `swatch ${colour(each)}` })
    : svg("svg", { "aria-hidden": true }, stroke(each, "M0 7h22"), !stepped && mark(each, 11, 7));

  const legend = html("ul", { class: "legend", "aria-live": "polite" });
  const cursor = svg("line", { class: "cursor", y1: 6, y2: 166 });
  let middles = [];
  let current = null;

  function read(at) {
    current = at;
    cursor.style.display = at == null ? "none" : "";
    if (at != null) for (const end of ["x1", "x2"]) cursor.setAttribute(end, middles[at]);
    const until = stepped && xs[at + 1] - xs[at] > 1 ? `–${figure(xs[at + 1] - 1)}` : "";
    const value = ({ values, highs }) => values[at] == null ? "–"
      : spell(values[at]) + (highs[at] > values[at] ? ` ± ${spell(+(highs[at] - values[at]).toPrecision(2))}` : "");
    refill(legend,
      series.map((each) => html("li", {}, sample(each), each.name, at != null && html("b", {}, value(each)))),
      at != null && html("li", {}, `at ${axis}`, html("b", {}, named ? xs[at] : figure(xs[at]), until)));
  }

  function draw() {
    const [left, right, top, bottom] = [46, plot.clientWidth - 14, 8, 166];
    const inset = stepped ? 0 : named ? (right - left) / count / 2 : 20;
    const x = (place) => left + inset + ((place - places[0]) / (places.at(-1) - places[0] || 1)) * (right - left - 2 * inset);
    const y = (value) => clamp(bottom - ((value - levels[0]) / (levels.at(-1) - levels[0])) * (bottom - top), top, bottom);
    middles = places.slice(0, count).map((place, at) => x(stepped ? (place + places[at + 1]) / 2 : place));
    const stairs = (values) => values.map((value, at) => `V${y(value)}H${x(places[at + 1])}`).join("");

    function drawn(each, index) {
      if (style === "stack") return svg("path", { class: `area ${colour(each)}`, d: `M${left} ${bottom}${stairs(tops[index])}V${bottom}z` });
      if (stepped) return stroke(each, `M${left} ${y(each.values[0])}${stairs(each.values)}`);
      // Side by side, so that equal values and their intervals do not hide each other.
      const aside = (index - (series.length - 1) / 2) * Math.min(4, 30 / series.length);
      const points = each.values.flatMap((value, at) => (value == null ? [] : [[middles[at] + aside, y(value), at]]));
      return [
        !named && stroke(each, points.map(([px, py, at]) => `${each.values[at - 1] == null ? "M" : "L"}${px} ${py}`).join("")),
        points.map(([px, py, at]) => [
          each.lows[at] != null && svg("path", { class: `whisker ${colour(each)}`, d: `M${px} ${y(each.lows[at])}V${y(each.highs[at])}` }),
          mark(each, px, py),
        ]),
      ];
    }

    const wanted = stepped ? ticks(places[0], places.at(-1), (right - left) / 70, 1) : places;
    let edge = -Infinity;
    const labels = wanted.filter((place) => place >= places[0] && place <= places.at(-1)).map((place) => {
      const text = named ? clipped(xs[place], 18) : figure(place);
      if (x(place) - 3.5 * text.length < edge) return null;
      edge = x(place) + 3.5 * text.length + 6;
      return svg("text", { x: Math.min(x(place), right + 14 - 3.5 * text.length), y: bottom + 16, "text-anchor": "middle" }, text);
    });
    const layers = series.map(drawn);
    refill(plot,
      levels.map((level) => [
        svg("line", { class: "grid", x1: left, x2: right, y1: y(level), y2: y(level) }),
        svg("text", { x: left - 7, y: y(level) + 4, "text-anchor": "end" }, unit === "share" ? spell(level) : COMPACT.format(level)),
      ]),
      labels,
      svg("text", { x: (left + right) / 2, y: bottom + 31, "text-anchor": "middle" }, axis),
      style === "stack" ? layers.reverse() : layers,
      cursor);
    read(current);
  }

  function point(event) {
    const distances = middles.map((middle) => Math.abs(middle - event.clientX + plot.getBoundingClientRect().left));
    read(distances.indexOf(Math.min(...distances)));
  }

  const plot = svg("svg", {
    class: "plot", tabindex: 0, role: "application", "aria-label": `${title}, by ${axis}. The arrow keys read out values.`,
    onpointermove: point, onpointerdown: point,
    onpointerleave: (event) => event.pointerType === "mouse" && read(null),
    onblur: () => read(null),
    onkeydown(event) {
      const to = { ArrowRight: (current ?? -1) + 1, ArrowLeft: (current ?? count) - 1, Home: 0, End: count - 1 }[event.key];
      if (to == null) return;
      event.preventDefault();
      read(clamp(to, 0, count - 1));
    },
  });
  refill(root, html("h3", {}, title), plot, legend);
  new ResizeObserver(draw).observe(plot);
}
