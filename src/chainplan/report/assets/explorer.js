const ROW = 46;
const MOST_IN_KEY = 16;

const SHOWS = {
  "All chains": () => true,
  Placed: isPlaced,
  Rejected: (chain) => !isPlaced(chain),
  Late: (chain) => chain.late,
};
const ORDERS = {
  "As listed": (chain) => -chain.index,
  "Nearest limit": (chain) => (chain.nearest ??= nearestLimit(chain) ?? (isPlaced(chain) ? 0 : -1)),
  "Longest delay": (chain) => chain.delay ?? -1,
  "Highest rate": (chain) => chain.rate,
};

/** The map, the list of chains and the detail of whatever is chosen. Only the rows in sight exist. */
class Explorer {
  constructor(root, network) {
    Object.assign(this, { root, network, chosen: null, graph: null, through: null, found: [] });
    const { nodes, links, chains } = network;
    this.byId = new Map(Object.entries({ node: nodes, link: links, chain: chains }).map(([kind, items]) =>
      [kind, new Map(items.map((item, index) => [item.id, Object.assign(item, { kind, index, ceiling: network.ceilings[kind] })]))]));
    const describe = (item) => [html("b", {}, nameOf(item)), loadOf(item)];
    this.map = new NetworkMap(nodes, links, (item) => this.choose(item, false), describe);

    const select = (name, options, onchange = () => this.filter()) =>
      html("select", { "aria-label": name, onchange }, options.map((option) => html("option", {}, option)));
    this.search = html("input", {
      type: "search", placeholder: "Find a chain, function or place", "aria-label": "Find a chain",
      oninput: () => this.filter(),
      onkeydown: (event) => {
        if (event.key !== "ArrowDown" && event.key !== "Enter") return;
        event.preventDefault();
        this.list.focus();
        if (this.found.length) this.choose(this.found[0]);
      },
    });
    this.show = select("Show", Object.keys(SHOWS));
    this.order = select("Order", Object.keys(ORDERS));
    this.count = html("p", { class: "note", role: "status" });
    this.rows = html("div", { class: "rows" });
    this.list = html("div", {
      class: "list", role: "listbox", tabindex: 0, "aria-label": "Chains",
      onscroll: () => this.drawRows(), onkeydown: (event) => this.step(event),
    }, this.rows);
    this.key = html("ul", { class: "key legend" });
    this.detail = html("div", { class: "detail", role: "region", "aria-label": "Details", "aria-live": "polite" });

    const providers = [...new Set(nodes.map((node) => node.provider).filter(Boolean))];
    if (providers.length > 1) {
      this.map.controls.prepend(select("Colour nodes by", ["Utilisation", "Provider"], (event) => {
        const owners = event.target.selectedIndex ? providers : null;
        this.map.colourBy(owners);
        this.drawKey(owners);
      }));
    }
    const filters = html("div", { class: "filters" }, this.search, this.show, this.order, this.count);
    refill(root, this.map.element, this.key, html("div", { class: "side" }, filters, this.list), this.detail);
    root.addEventListener("keydown", (event) => event.key === "Escape" && this.choose(null));
    addEventListener("hashchange", () => this.followAddress());
    new ResizeObserver(() => this.drawRows()).observe(this.list);
    this.drawKey(null);
    this.filter();
    this.followAddress();
  }

  has(kind, id) {
    return this.byId.get(kind).has(id);
  }

  /** From elsewhere on the page. */
  reveal(kind, id) {
    const item = this.byId.get(kind).get(id);
    if (kind === "chain" && !this.found.includes(item)) {
      [this.search.value, this.show.selectedIndex, this.through] = ["", 0, null];
      this.filter();
    }
    this.choose(item);
    this.list.focus({ preventScroll: true });
    this.root.parentElement.parentElement.scrollIntoView();
  }

  /** The address names the choice, so that it survives a reload and can be sent on. */
  followAddress() {
    const address = new URLSearchParams(location.hash.slice(1));
    const [[kind, id] = []] = address;
    const item = this.byId.get(kind)?.get(id) ?? null;
    this.choose(item, true, item?.flows?.find((_, at) => `${at + 1}` === address.get("flow")));
  }

  choose(item, move = true, flow = null) {
    this.chosen = item;
    if (item?.kind !== "chain") {
      this.through = item;
      this.filter();
    } else if (this.found.includes(item)) {
      const top = this.found.indexOf(item) * ROW;
      const { scrollTop, clientHeight } = this.list;
      const near = clamp(scrollTop, top + ROW - clientHeight, top);
      this.list.scrollTop = Math.abs(near - scrollTop) <= ROW ? near : top - ROW * Math.floor(clientHeight / ROW / 2);
    }
    this.drawRows();
    this.drawDetail();
    this.light(flow, move);
  }

  /** Lights what is chosen. Of a graph, that is one flow, or all given null. */
  light(flow, move) {
    const item = this.chosen;
    this.graph?.show(flow);
    this.map.light(item && spotOf(item, this.network, flow), move);
    // Browsers refuse a burst of changes of address, as from a key held down.
    clearTimeout(this.timer);
    const parts = item && [[item.kind, item.id], ...(flow ? [["flow", item.flows.indexOf(flow) + 1]] : [])];
    const address = item ? `#${new URLSearchParams(parts)}` : location.href.split("#")[0];
    if (item || location.hash) this.timer = setTimeout(() => history.replaceState(null, "", address), 150);
  }

  passes(chain, part) {
    const uses = (test) => flowsOf(chain).some((flow) => flow.legs?.some((leg) => leg.some((index) => test(this.network.links[index]))));
    if (part.kind === "link") return uses((link) => link === part);
    return placesOf(chain).includes(part.index) || uses((link) => link.ends.includes(part.index));
  }

  /** What a search looks in. */
  textOf(chain) {
    const places = placesOf(chain).map((at) => this.network.nodes[at]);
    const words = [chain.id, chain.code, chain.stages, chain.ids, chain.flows?.map((flow) => flow.name), places.map((node) => [node.id, node.name]), chain.facts?.map(([, value]) => value)];
    return (chain.text ??= words.flat(2).join(" ").toLowerCase());
  }

  filter() {
    const { chains } = this.network;
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const rank = ORDERS[this.order.value];
    this.found = chains
      .filter((chain) => SHOWS[this.show.value](chain) && (!this.through || this.passes(chain, this.through)))
      .filter((chain) => words.every((word) => this.textOf(chain).includes(word)))
      .sort((a, b) => rank(b) - rank(a));
    const of = this.found.length < chains.length ? `${figure(this.found.length)} of ` : "";
    this.count.textContent = of + counted(chains.length, "chain") + (this.through ? ` at ${nameOf(this.through)}` : "");
    this.rows.style.height = `${this.found.length * ROW}px`;
    this.list.scrollTop = 0;
    this.drawRows();
  }

  step(event) {
    const at = this.found.indexOf(this.chosen);
    const page = Math.floor(this.list.clientHeight / ROW);
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, PageDown: at + page, PageUp: at - page, Home: 0, End: Infinity }[event.key];
    if (to == null || !this.found.length) return;
    event.preventDefault();
    this.choose(this.found[clamp(to, 0, this.found.length - 1)]);
  }

  drawRows() {
    const first = Math.max(0, Math.floor(this.list.scrollTop / ROW) - 4);
    const shown = this.found.slice(first, first + Math.ceil(this.list.clientHeight / ROW) + 8);
    refill(this.rows, shown.map((chain, at) => {
      const [placed, nearest] = [isPlaced(chain), nearestLimit(chain)];
      return html("div", {
        class: "row", role: "option", id: `chain-${chain.index}`, style: { top: `${(first + at) * ROW}px` },
        "aria-selected": chain === this.chosen, "aria-posinset": first + at + 1, "aria-setsize": this.found.length,
        onclick: () => this.choose(chain),
      },
      html("b", {}, chain.id),
      html("span", { class: `note number ${chain.late || !placed ? "alert" : ""}` },
        placed ? [chain.late && "late, ", ms(chain.delay)] : "rejected"),
      note(chain.flows ? `graph of ${shapeOf(chain)}` : [chain.stages.join(" › ") || "route only", chain.back && ", two-way"]),
      nearest != null && meter(nearest));
    }));
    if (shown.includes(this.chosen)) this.list.setAttribute("aria-activedescendant", `chain-${this.chosen.index}`);
    else this.list.removeAttribute("aria-activedescendant");
  }

  drawDetail() {
    this.graph?.observer.disconnect();
    this.graph = this.chosen?.flows ? new GraphView(this.chosen, this.network, (flow) => this.light(flow, true)) : null;
    this.detail.classList.toggle("empty", !this.chosen);
    if (!this.chosen) {
      refill(this.detail,
        html("p", {}, "Choose a chain to see its route, its functions and its delay."),
        html("p", { class: "note" }, "Choose a node or a link to see its load and its chains. Zoom with the buttons, or Ctrl and the wheel; then drag to pan."));
      return;
    }
    const { title, facts, outcome, body } = detailOf(this.chosen, this.network);
    const clear = button("Clear", null, () => {
      this.choose(null);
      this.list.focus({ preventScroll: true });
    });
    refill(this.detail,
      html("div", { class: "summary" },
        html("h3", {}, title), facts.filter(Boolean).map((fact) => note(fact)), html("span", { class: "outcome" }, outcome), clear),
      body, this.graph?.element);
  }

  drawKey(providers) {
    const { nodes, links, chains, ceilings } = this.network;
    const entry = (picture, text) => html("li", {}, svg("svg", { "aria-hidden": true }, picture), text);
    const line = (kind, text) => entry(svg("path", { class: `link ${kind}`, d: "M3 7H19" }), text);
    const shape = (node, text, owner) =>
      entry(svg("g", { transform: "translate(11 7) scale(.75)" }, glyph({ instances: [], ...node }, owner)), text);
    refill(this.key,
      line("idle", "idle"),
      BANDS.map((text, at) => line(`u${at}`, text)),
      links.some((link) => link.share == null && link.used) && line("free", "no limit"),
      links.some(isCapped) && line("u1 capped", `near the ${figure(100 * ceilings.link)}% ceiling`),
      chains.some((chain) => flowsOf(chain).some((flow) => flow.back)) && entry(svg("path", { class: "hop back", d: "M2 7H21" }), "return traffic"),
      providers?.slice(0, MOST_IN_KEY).map((name, at) => shape({}, name, at)) ?? [
        nodes.some((node) => node.share != null) && shape({ hosts: true, share: 0.65, ceiling: ceilings.node }, ceilings.node ? `host, with its ${figure(100 * ceilings.node)}% ceiling` : "host"),
        nodes.some((node) => node.hosts && node.share == null) && shape({ hosts: true }, "host with no limit"),
        nodes.some((node) => !node.hosts) && shape({}, "forwards only"),
      ],
      nodes.some((node) => node.failed) && shape({ failed: true }, "out of use"),
      links.some((link) => link.failed) && line("failed", "out of use"));
  }
}
