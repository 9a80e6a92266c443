// What is said of the chosen chain, node or link, and what the map lights up for it.

const ms = (delay) => `${figure(delay)} ms`;
const note = (...children) => html("span", { class: "note" }, children);
const tightest = (chain) => Math.min(chain.limit ?? Infinity, chain.deadline ?? Infinity);
const usedOf = (used, limit) => `${figure(used)}${limit == null ? "" : ` of ${figure(limit)}`}`;

/** For each leg, its hops as [link, the node that it is entered from]. */
function hopsOf(chain, links) {
  return chain.legs.map((leg, at) => {
    let here = chain.stops[at];
    return leg.map((index) => {
      const [link, from] = [links[index], here];
      here = link.ends[+(link.ends[0] === from)];
      return [link, from];
    });
  });
}

function spotOf(item, { nodes, links }) {
  if (item.kind === "link") return { link: item };
  if (item.kind === "node") {
    return { callouts: new Map([[item, item.instances.map(([name, count]) => `${figure(count)} × ${name}`)]]) };
  }
  const callouts = new Map();
  const say = (at, line) => at != null && callouts.set(nodes[at], [...(callouts.get(nodes[at]) ?? []), line]);
  say(item.source, "source");
  if (item.legs) item.stages.forEach((stage, at) => say(item.stops[at + 1], `${at + 1}. ${stage}`));
  say(item.target, "target");
  return { callouts, hops: item.legs ? hopsOf(item, links).flat() : [] };
}

function loadOf(item) {
  if (item.failed) return "out of use";
  if (item.kind === "link") return `${usedOf(item.used, item.bandwidth)} Mb/s${item.share == null ? ", no limit" : `, ${percent(item.share)}`}`;
  if (!item.hosts) return "forwards only";
  return item.share == null ? counted(item.instances.reduce((sum, [, count]) => sum + count, 0), "instance") : `${percent(item.share)} full`;
}

function delayVerdict({ delay, limit, deadline, late }) {
  const parts = [html("b", {}, ms(delay))];
  if (limit != null) parts.push(` of ${ms(limit)} allowed`);
  if (late) parts.push(", ", html("span", { class: "alert" }, `${ms(delay - deadline)} late`));
  else if (deadline != null) parts.push(", within its deadline");
  else if (limit == null) parts.push(", with no limit");
  return parts;
}

/** Each leg and stage takes its share of a bar that reaches to the furthest limit. */
function delayBar({ steps, delay, limit, deadline }) {
  const whole = Math.max(delay, limit ?? 0, deadline ?? 0) || 1;
  const tick = (name, value) => {
    const share = value / whole;
    const style = share < 0.25 ? { left: `${share * 100}%` } : { right: `${100 - share * 100}%` };
    return html("span", { class: share < 0.25 ? "after" : null, style }, name && `${name} ${ms(value)}`);
  };
  const crowded = limit != null && deadline != null && Math.abs(limit - deadline) < 0.3 * whole;
  const both = `deadline ${ms(deadline)}, limit`;
  return html("div", { class: "budget", "aria-hidden": true },
    steps.map((step, at) => html("i", { class: at % 2 ? "processing" : "transit", style: { width: `${(step / whole) * 100}%` } })),
    deadline != null && tick(crowded ? "" : "deadline", deadline),
    limit != null && tick(crowded ? both : "limit", limit));
}

function routeSteps(chain, { nodes, links }) {
  const stop = (kind, title, ...more) => html("li", { class: `stop ${kind}` }, html("b", {}, title), note(more));
  const place = (at) => nameOf(nodes[chain.stops[at]]);
  const last = chain.stages.length;
  return [
    chain.source != null && stop("", place(0), "source"),
    hopsOf(chain, links).map((hops, at) => {
      const via = hops.slice(1).map(([, from]) => nameOf(nodes[from]));
      const way = via.length && via.length < 4 ? `via ${via.join(", ")}` : counted(hops.length, "hop");
      const free = !hops.length && ((at === 0 && chain.source == null) || (at === last && chain.target == null));
      return [
        !free && html("li", { class: "leg", title: via.join(", ") || null },
          hops.length ? [html("span", { class: "way" }, `${ms(chain.steps[2 * at])} →`), html("span", {}, way)] : "→"),
        at < last && stop("stage", `${at + 1}. ${chain.stages[at]}`, `${place(at + 1)} · ${ms(chain.steps[2 * at + 1])}`),
        at === last && !free && stop("", place(last + 1), chain.target == null ? "back at the start" : "target"),
      ];
    }),
  ];
}

/** {title, facts, outcome, body} */
function detailOf(item, network) {
  const steps = (...children) => html("ol", { class: "steps" }, children);
  const gauge = (name, used, limit, unit = "") => html("li", { class: "stop" },
    html("b", {}, name), note(`${usedOf(used, limit)}${unit} `), limit > 0 && meter(used / limit));
  if (item.kind === "node") {
    const labels = ["provider", "area", "tier"].filter((key) => item[key]).map((key) => `${key} ${item[key]}`);
    const running = item.instances.map(([name, count]) =>
      html("li", { class: "stop stage" }, html("b", {}, name), note(counted(count, "instance"))));
    const body = [steps(item.resources.map((resource) => gauge(...resource))), steps(running)];
    return { title: nameOf(item), facts: [item.name && item.id, ...labels], outcome: loadOf(item), body };
  }
  if (item.kind === "link") {
    const ends = item.ends.map((at) => nameOf(network.nodes[at])).join(" – ");
    const body = steps(gauge(item.duplex ? "fuller direction" : "both directions", item.used, item.bandwidth, " Mb/s"));
    return { title: item.id, facts: [ends, ms(item.delay)], outcome: loadOf(item), body };
  }
  const facts = [
    `${figure(item.rate)} Mb/s`,
    item.slots && (item.slots[0] === item.slots[1] ? `slot ${item.slots[0]}` : `slots ${item.slots.join("–")}`),
    ...(item.facts ?? []).map(([name, value]) => `${name} ${typeof value === "number" ? figure(value) : value}`),
  ];
  if (item.legs) {
    const spent = (kind, parity, where) => [
      html("i", { class: `swatch ${kind}` }),
      `${ms(item.steps.reduce((sum, step, at) => sum + step * (at % 2 === parity), 0))} ${where}`,
    ];
    facts.push(spent("transit", 0, "on links"), spent("processing", 1, "in functions"));
    return { title: item.id, facts, outcome: delayVerdict(item), body: [delayBar(item), steps(routeSteps(item, network))] };
  }
  return {
    title: item.id,
    facts: [...facts, item.limit != null && `limit ${ms(item.limit)}`],
    outcome: html("span", { class: "alert" }, `Rejected${item.code && `: ${item.code}`}`),
    body: [html("p", {}, item.reason), steps(item.stages.map((stage, at) => html("li", { class: "stop" }, `${at + 1}. ${stage}`)))],
  };
}
