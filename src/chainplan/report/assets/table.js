const PAGE_ROWS = 10;

/** Sorts, searches and pages. A cell is null, text, a number, or [kind, id] for something on the map. */
function table(root, { name, columns, shares, rows, total }, explorer) {
  const valueOf = (cell) => (Array.isArray(cell) ? cell[1] : cell);
  const ceilingOf = (cell) => (Array.isArray(cell) ? explorer?.network.ceilings[cell[0]] : null);
  const numeric = columns.map((_, at) => rows.some((row) => typeof row[at] === "number"));
  const collator = new Intl.Collator("en", { numeric: true });
  let ordered = rows;
  let found = rows;
  let page = 0;

  function cell(value, at, row) {
    if (Array.isArray(value) && explorer?.has(...value)) {
      const onclick = () => explorer.reveal(...value);
      return html("td", {}, html("button", { type: "button", class: "plain ref", onclick }, value[1]));
    }
    if (!numeric[at]) return html("td", { class: valueOf(value)?.length > 40 ? "long" : null }, valueOf(value));
    const content = value == null ? "–" : shares[at] ? [percent(value), meter(value, ceilingOf(row[0]))] : figure(value);
    return html("td", { class: "number" }, content);
  }

  function turnTo(wanted) {
    const last = Math.max(0, Math.ceil(found.length / PAGE_ROWS) - 1);
    page = clamp(wanted, 0, last);
    const first = page * PAGE_ROWS;
    const shown = found.slice(first, first + PAGE_ROWS);
    refill(body, shown.map((row) => html("tr", {}, row.map(cell))));
    const range = `${figure(first + 1)}–${figure(first + shown.length)} of ${figure(found.length)}`;
    const cut = total > rows.length ? ` (${figure(total - rows.length)} more are left out)` : "";
    status.textContent = (found.length ? range : "No match") + cut;
    back.setAttribute("aria-disabled", page === 0);
    forward.setAttribute("aria-disabled", page === last);
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    found = ordered.filter((row) => {
      const text = row.map(valueOf).filter((value) => typeof value === "string").join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    turnTo(0);
  }

  function sortBy(at) {
    const was = heads[at].getAttribute("aria-sort");
    const sign = (was ? was === "ascending" : numeric[at]) ? -1 : 1;
    for (const head of heads) head.removeAttribute("aria-sort");
    heads[at].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    ordered = [...rows].sort((one, other) => {
      const [a, b] = [valueOf(one[at]), valueOf(other[at])];
      if (a == null || b == null) return (a == null) - (b == null);
      return sign * (numeric[at] ? a - b : collator.compare(a, b));
    });
    filter();
  }

  const heads = columns.map((title, at) =>
    html("th", { scope: "col", class: numeric[at] ? "number" : null },
      html("button", { type: "button", class: "plain", onclick: () => sortBy(at) }, title)));
  const body = html("tbody");
  const search = html("input", { type: "search", placeholder: "Search", "aria-label": `Search ${name}`, oninput: filter });
  const status = html("span", { class: "note", role: "status" });
  const back = button("‹", `Previous ${name}`, () => turnTo(page - 1));
  const forward = button("›", `Next ${name}`, () => turnTo(page + 1));
  refill(root,
    html("div", { class: "scroll" }, html("table", { "aria-label": name }, html("thead", {}, html("tr", {}, heads)), body)),
    rows.length > PAGE_ROWS && html("div", { class: "pager" }, search, status, back, forward));
  turnTo(0);
}
