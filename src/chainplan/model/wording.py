"""Numbers and verdicts for people, worded alike in the terminal and in reports."""

from collections import Counter
from collections.abc import Sequence

from chainplan.model.flows import courses, flow_name
from chainplan.model.plan import Placement, Plan
from chainplan.model.requests import Request
from chainplan.model.scenario import Scenario


def figure(number: float) -> str:
    """A number for people: 2,541, 48.2 or 0.0312."""
    return f"{number:,.0f}" if abs(number) >= 999.95 else f"{number:.4g}"


def counted(count: int, noun: str) -> str:
    """Such as "1 node" or "2,000 nodes"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent_up(share: float) -> str:
    """A percentage rounded up, so that "at most" stays true."""
    digits = 1 if share >= 0.001 else 3
    return f"{-(-share * 100 * 10**digits // 1) / 10**digits:.{digits}f}%"


def verdict(plan: Plan) -> str:
    """Such as "cost 2,541; at most 3.1% above the best possible"."""
    assert plan.cost is not None and plan.objective is not None
    text = f"cost {figure(plan.cost.total)}"
    if plan.profit is not None:
        text = f"profit {figure(plan.profit)} at {text}"
    elif plan.objective != plan.cost.total:
        text += f", objective {figure(plan.objective)}"
    if plan.bound is None:
        return text
    among = " for the requests placed" if plan.rejected and plan.goal == "cost" else ""
    limit, side = ("at most", "below") if plan.goal == "profit" else ("at least", "above")
    if plan.gap == 0:
        return f"{text}; proven optimal{among}"
    if plan.gap is None:
        return f"{text}; the best possible{among} is {limit} {figure(plan.bound)}"
    return f"{text}; at most {percent_up(plan.gap)} {side} the best possible{among}"


def most_placeable(plan: Plan) -> str:
    """Under overload, what is proven of how many requests fit. Empty if nothing is."""
    if plan.most_placeable is None:
        return ""
    if plan.most_placeable == len(plan.placements):
        return "no plan places more"
    return f"no plan places more than {plan.most_placeable:,}"


def what_changed(plan: Plan) -> str:
    """After replanning, such as "without chicago: 3 displaced; cost 37.2 to 39.1 (+1.9)"."""
    assert plan.changes is not None and plan.cost is not None
    counts = ", ".join(
        f"{count:,} {kind}" for kind, count in Counter(each.kind for each in plan.changes).items()
    )
    text = f"without {', '.join(plan.without)}" if plan.without else "since the earlier plan"
    text += f": {counts or 'nothing changes'}"
    if plan.previous_cost is not None:
        difference = plan.cost.total - plan.previous_cost
        sign = "-" if difference < 0 else "+"
        text += f"; cost {figure(plan.previous_cost)} to {figure(plan.cost.total)} ({sign}{figure(abs(difference))})"
        if any(each.kind in ("lost", "added", "removed") for each in plan.changes):
            text += ", for other requests"
    return text


def hosts_text(request: Request | None, hosts: Sequence[str]) -> str:
    """A chain's as "ulm > ulm > bonn". A graph's have no order, so "fw, nat on ulm; ids on bonn"."""
    if request is not None and not request.is_graph:
        return " > ".join(hosts)
    if request is None or len(hosts) != len(request.stages):
        # They are an earlier plan's, and the request has gone or changed since.
        return ", ".join(hosts)
    hosted: dict[str, list[str]] = {}
    for stage, host in zip(request.stages, hosts, strict=True):
        hosted.setdefault(host, []).append(stage.id or "")
    return "; ".join(f"{', '.join(stages)} on {host}" for host, stages in hosted.items())


def chosen_ends(request: Request, placement: Placement) -> str:
    """The nodes used where there was a choice, such as "to berlin" or "flow up from kiel"."""
    found = []
    for at, course in enumerate(courses(request)):
        words = []
        if isinstance(course.flow.source, tuple):
            words.append(f"from {placement.legs[course.legs[0]].nodes[0]}")
        if isinstance(course.flow.target, tuple):
            words.append(f"to {placement.legs[course.legs[-1]].nodes[-1]}")
        if words:
            found.append(" ".join([flow_name(request, at), *words] if request.is_graph else words))
    return "; ".join(found)


def change_rows(scenario: Scenario, plan: Plan) -> list[tuple[str, str, str, str]]:
    """After replanning: each request that changed, how, where it was and where it is."""
    requests = {request.id: request for request in scenario.requests}
    placed = {placement.request: placement for placement in plan.placements}
    rows: list[tuple[str, str, str, str]] = []
    for change in plan.changes or ():
        before, after = (
            hosts_text(requests.get(change.request), hosts or ()) or "-"
            for hosts in (change.before, change.after)
        )
        if change.before == change.after and change.request in placed and change.request in requests:
            ends = chosen_ends(requests[change.request], placed[change.request])
            after = "the same hosts, by another route" + (f" ({ends})" if ends else "")
        rows.append((change.request, change.kind, before, after))
    return rows
