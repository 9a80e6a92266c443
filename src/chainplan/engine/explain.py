"""Why a request does not fit: the binding causes, and the increases that would together let it in.

The code comes from the first cause found, and causes that show in one stage come first. The increases always
come from a whole route, which `relaxation` finds and `shortfall` measures.
"""

import math
from functools import cached_property

import numpy as np

from chainplan.engine.figures import delays, round_apart, spell
from chainplan.engine.kernel import GAVE_UP, INFEASIBLE, PROVEN, UNPROVEN
from chainplan.engine.limits import Excess, broken, limit_kinds, stage_name, worded
from chainplan.engine.network import Network, Numbering
from chainplan.engine.relaxation import Relaxations, Witness, blocked_stages
from chainplan.engine.routes import hosts_of
from chainplan.engine.shortfall import MAX_LISTED, Shortfall, Shortfalls, list_shortfalls
from chainplan.engine.state import State
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.model import TOLERANCE, Rejection, Request
from chainplan.model.requests import nodes_of
from chainplan.solving.arrays import Ints, Mask

Cause = tuple[str, str]

METHOD = "method", "the method found no placement, though one exists"


def _most_apart(allowed: Mask) -> int:
    """How many stages can each have a host of their own."""
    if min(allowed.sum(axis=1).tolist()) >= len(allowed):
        return len(allowed)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    return int((maximum_bipartite_matching(csr_array(allowed), "column") >= 0).sum())


def _needs(subject: str, shortfalls: list[Shortfall], excesses: list[Excess]) -> list[str]:
    """The clauses for all that a route exceeds."""
    clauses = [f"{subject} needs {list_shortfalls(shortfalls)}"] if shortfalls else []
    for flow, verb, amount, limit in excesses[:MAX_LISTED]:
        opening = f"{flow or 'it'} would also" if clauses else f"{subject} would"
        if flow and not clauses:
            opening = f"{flow} would" if subject in ("it", "the request") else f"{subject} would, in {flow},"
        clauses.append(f"{opening} {verb} {amount}, over the limit of {limit}")
    return clauses + ["more limits would be exceeded, too many to list"] * (len(excesses) > MAX_LISTED)


def _has_one_limit(request: Request) -> bool:
    """Whether it is a chain with no limit but its own `max_delay`, if that."""
    return not request.is_graph and all(
        each is None
        for each in (request.max_hops, request.max_jitter, *(stage.max_delay for stage in request.chain))
    )


def _no_host(request: Request, stages: list[int]) -> str:
    names = " or ".join(stage_name(request, at) for at in stages)
    return f"`only` and `avoid` leave no hosting node for {names}"


def _unreachable(request: Request, spread: bool) -> str:
    if request.is_graph:
        return f"no links join the ends of its flows through {'distinct ' * spread}permitted nodes"
    ends = "".join(
        f" {word} {' or '.join(nodes_of(end))}"
        for word, end in (("from", request.source), ("to", request.target))
        if end
    )
    through = f" through {'distinct ' * spread}permitted nodes" if request.chain else ""
    return f"no links lead{ends}{through}"


class Explainer:
    """Shares the caller's workspace, and changes no state."""

    def __init__(self, numbering: Numbering, net: Network, work: Workspace, effort: int) -> None:
        self._names, self._net, self._work, self._effort = numbering, net, work, effort
        self._alone = work.offers["alone"]

    @cached_property
    def _relaxed(self) -> Relaxations:
        return Relaxations(self._net, self._work, self._effort)

    @cached_property
    def _shortfalls(self) -> Shortfalls:
        return Shortfalls(self._names, self._net)

    def explain(
        self, request: Request, load: Workload, state: State, outcome: int | None, effort: int | None = None
    ) -> Rejection:
        """`load` must hold only this request. `outcome` is that of the workspace's latest search, if for it."""
        if outcome is None:
            self._relaxed.price_stages(self._net, state, load)
        eligible, length = self._eligible(request), len(request.all_stages)
        load = load._replace(requests=load.requests.copy())
        blocked = blocked_stages(eligible)
        if blocked or (request.spread and length > 1 and _most_apart(eligible) < length):
            return Rejection(request.id, *self._of_stages(request, load, state, eligible, blocked))
        return Rejection(
            request.id, *self._of_route(request, load, state, eligible, outcome, effort or self._effort)
        )

    def overfull(self, request: Request, load: Workload, state: State, route: Ints) -> Rejection:
        """Names all that a route which does not fit would exceed."""
        shortfalls = self._shortfalls.of(request, load, state, route)
        if self._net.packed:
            shortfalls += self._shortfalls.of_instances(load, state, route)
        if not shortfalls:
            return Rejection(request.id, "capacity", "it exceeds a limit by no more than a rounding error")
        clauses = _needs("it", shortfalls, self._excesses(request, load, route))
        return Rejection(request.id, shortfalls[0].code, "; ".join(clauses))

    def _excesses(self, request: Request, load: Workload, route: Ints) -> list[Excess]:
        return (
            [worded(request, each) for each in broken(self._net, load, route)] if limit_kinds(request) else []
        )

    def _eligible(self, request: Request) -> Mask:
        """By stage and host, whether the latest search found room for that stage alone."""
        eligible: Mask = np.isfinite(self._alone[: len(request.all_stages)])
        return eligible

    def _of_stages(
        self, request: Request, load: Workload, state: State, eligible: Mask, blocked: list[int]
    ) -> Cause:
        """For a request whose `blocked` stages fit nowhere or, with none, cannot have a host each."""
        if len(self._net.hosts) == 0:
            return "no-host", "no node has a capacity, so none can host a function"
        length, kinds = len(request.all_stages), limit_kinds(request)
        permitted = load.permits.take(load.stages["permit"][:length], 0)
        barred = blocked_stages(permitted)
        oversized = self._oversized(load, blocked)
        apart = f"its {length} stages need a node each; permitted nodes"
        if not blocked:
            code, cause = "spread", f"{apart} with room can take {_most_apart(eligible)}"
        elif blocked[0] in barred:
            return "no-host", _no_host(request, barred)
        elif blocked[0] in oversized:
            name = request.all_stages[blocked[0]].function
            code, cause = "throughput", f"its flow is too large for a packed instance of {name}"
        else:
            code, cause = "capacity", f"no permitted node has room for {stage_name(request, blocked[0])}"
        # Where no increase would let the request in, the reason names none.
        if barred:
            return code, f"{cause}; {_no_host(request, barred)}"

        net, subject = self._relaxed.net, "the request"
        clauses: list[str] = []
        if oversized:
            net, clauses = self._raise_throughputs(load, oversized)
            self._relaxed.price_stages(net, state, load)
            eligible, subject = self._eligible(request), "the request also"
        spread = request.spread and length > 1
        if lifted := spread and (most := _most_apart(permitted)) < length:
            clauses += [f"{apart} can take {most}"] if blocked else []
            load.requests["spread"][0], spread, subject = False, False, "without `spread` it"
        witness = self._relaxed.witness(net, state, load, eligible, kinds, may_fit=bool(oversized or lifted))
        if witness.outcome == INFEASIBLE:
            return code, f"{cause}; {_unreachable(request, spread)}"
        if witness.outcome == GAVE_UP:
            return code, f"{cause}; the search for all that it needs reached its cap"

        shortfalls = self._shortfalls.of(request, load, state, witness.route)
        needs = _needs(subject, shortfalls, self._excesses(request, load, witness.route))
        if code == "capacity" and len(shortfalls) == len(needs) == 1 and not clauses:
            at = blocked[0]
            if alone := self._of_one_stage(request, state, witness.route, at, permitted[at], shortfalls[0]):
                return code, alone
        if lifted and not needs:
            needs = [f"{subject} needs nothing more" if oversized else f"{subject} would fit"]
        return code, "; ".join(([] if code == "throughput" else [cause]) + clauses + needs)

    def _oversized(self, load: Workload, stages: list[int]) -> list[int]:
        """Those of these stages whose flow no packed instance can hold."""
        if not self._net.packed:
            return []
        throughputs, rates = self._net.functions["throughput"], load.stages["rate"]
        limits = ((at, throughputs[load.stages["function"][at]]) for at in stages)
        return [at for at, limit in limits if limit > 0 and rates[at] > limit + TOLERANCE]

    def _raise_throughputs(self, load: Workload, oversized: list[int]) -> tuple[Network, list[str]]:
        """The network in which instances hold these stages' flows, and a clause for each function raised."""
        peaks: dict[int, float] = {}
        for at in oversized:
            rate, function = load.stages[["rate", "function"]].item(at)
            peaks[function] = max(rate, peaks.get(function, 0.0))
        functions, clauses = self._net.functions.copy(), []
        for function, rate in peaks.items():
            throughput = functions["throughput"].item(function)
            functions["throughput"][function] = needed = round_apart(rate, throughput, rate, exact=True)[0]
            clauses.append(
                f"{spell(needed)} Mb/s enter {self._names.function_ids[function]}; "
                f"a packed flow must fit in one instance, of {spell(throughput)} Mb/s"
            )
        return self._relaxed.net._replace(functions=functions), clauses

    def _of_one_stage(
        self, request: Request, state: State, route: Ints, at: int, permitted: Mask, lack: Shortfall
    ) -> str | None:
        """The wording for a lack that is this stage's alone, on the permitted node that has the most free."""
        hosts = hosts_of(route).tolist()
        if hosts[at] != lack.host or hosts.count(lack.host) > 1:
            return None
        free = self._net.resources["capacity"][:, lack.kind] - state.used["total"][:, lack.kind]
        if free[permitted].max() > free[lack.host]:
            return None
        return (
            f"no permitted node has {spell(lack.needed)} {lack.unit} free{lack.within}; "
            f"the most is {spell(lack.free)}, {lack.place} (for function {stage_name(request, at)})"
        )

    def _of_route(
        self, request: Request, load: Workload, state: State, eligible: Mask, outcome: int | None, effort: int
    ) -> Cause:
        """For a request whose stages each have room somewhere."""
        kinds, limit = limit_kinds(request), math.inf if request.max_delay is None else request.max_delay
        cap = f"the search reached its cap of {effort:,} steps with no placement found; one may exist"
        if outcome is None and not _has_one_limit(request):
            outcome = self._relaxed.fastest(state, load, []).outcome
            if outcome <= UNPROVEN:
                return METHOD
        if outcome == GAVE_UP:
            return "effort", cap
        if not _has_one_limit(request):
            if cause := self._of_limits(request, load, state, eligible, kinds):
                return cause
        elif outcome is None or kinds:
            fastest = self._relaxed.fastest(state, load, kinds)
            if fastest.found and fastest.delay <= limit + TOLERANCE:
                return METHOD
            if fastest.outcome == GAVE_UP or (fastest.outcome == UNPROVEN and outcome != INFEASIBLE):
                return "effort", cap
            if fastest.found:
                return "delay", self._of_delay(request, load, state, eligible, fastest, limit)

        witness = self._relaxed.witness(self._relaxed.net, state, load, eligible, kinds, may_fit=False)
        if witness.outcome == INFEASIBLE:
            return "unreachable", _unreachable(request, request.spread)
        if witness.found and (shortfalls := self._shortfalls.of(request, load, state, witness.route)):
            return shortfalls[0].code, "; ".join(
                _needs("it", shortfalls, self._excesses(request, load, witness.route))
            )
        return "effort", cap

    def _of_limits(
        self, request: Request, load: Workload, state: State, eligible: Mask, kinds: list[str]
    ) -> Cause | None:
        """Lifts each kind of limit alone, and then all, until a route has room. None if none has."""
        for tried in [[kind] for kind in kinds] + [kinds] * (len(kinds) > 1):
            witness = self._relaxed.fastest(state, load, tried, brief=request.is_graph)
            if witness.found and (figures := broken(self._net, load, witness.route)):
                reason = "; ".join(_needs("it", [], [worded(request, each) for each in figures]))
                other = self._relaxed.within(state, load, eligible)
                if other.found and (shortfalls := self._shortfalls.of(request, load, state, other.route)):
                    reason += f"; to meet its limits instead, it needs {list_shortfalls(shortfalls)}"
                return figures[0].code, f"on the fastest route found, {reason}"
        return None

    def _of_delay(
        self, request: Request, load: Workload, state: State, eligible: Mask, fastest: Witness, limit: float
    ) -> str:
        """Gives the delay that fits as things are and, if more room would meet the limit instead, that room."""
        faster = self._relaxed.faster(state, load, fastest.delay)
        route = "the fastest route" if fastest.outcome == PROVEN else "the fastest route found"
        room = "" if faster.outcome == INFEASIBLE else " with room"
        takes, allowed = delays(fastest.delay, limit)
        reason = f"{route}{room} takes {takes} ms; the limit is {allowed} ms"
        if faster.delay > limit + TOLERANCE:
            return reason
        shortfalls = self._shortfalls.of(request, load, state, faster.route)
        if len(shortfalls) > 1 and (other := self._relaxed.within(state, load, eligible)).found:
            shortfalls = min(self._shortfalls.of(request, load, state, other.route), shortfalls, key=len)
        return f"{reason}; to meet that, it needs {list_shortfalls(shortfalls)}" if shortfalls else reason
