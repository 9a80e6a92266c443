"""The placed model: a federation is worth what the batch planner earns on its nodes and links."""

import math
from collections.abc import Mapping
from dataclasses import replace

from chainplan import planning
from chainplan.checker import require_valid
from chainplan.federation.economy import Chains, Coalition, Dispatch, Structure, maintenance, providers_of
from chainplan.model import Objective, Placement, Plan, Rejection, Request, Scenario, Selector
from chainplan.model.requests import one_node
from chainplan.planning.milp.solve import arcflow_size, solve_arcflow
from chainplan.solving.stopping import StopRule

Rights = Mapping[int, Structure]
"""For each chain, the federations that may serve it."""

_LEAST_TIME = 0.05
_TINY_COLUMNS, _PROVABLE_COLUMNS = 1_000, 5_000
"""A search with an iteration limit proves little. A tiny MILP replaces it, and a small one follows it."""


class PlacedEconomy:
    def __init__(self, scenario: Scenario, seed: int, iterations: int) -> None:
        self.providers = providers_of(scenario)
        self.kinds: tuple[tuple[int, ...], ...] = tuple(
            (provider,) for provider in range(len(self.providers))
        )
        self.slack = 1e-9 * sum(request.budget or 0.0 for request in scenario.requests)
        self._scenario, self._seed, self._iterations = scenario, seed, iterations
        bits = {provider: 1 << at for at, provider in enumerate(self.providers)}
        self._owner = {node.id: bits[node.provider or ""] for node in scenario.nodes}
        self._number = {request.id: at for at, request in enumerate(scenario.requests)}

    def dispatch(
        self, structure: Structure, deadline: StopRule, *, chains: Chains = None, beat: float = 0.0
    ) -> Dispatch:
        """Plans all federations at once, with the links between them cut so that no chain spans two.

        The planner knows one budget for a chain, so it is charged the lowest maintenance of those who may
        serve it. Where a dearer federation then takes it, the search branches on who may.
        """
        network = self._network(structure)
        requests = enumerate(self._scenario.requests)
        rights = {
            at: self._candidates(structure, each) for at, each in requests if chains is None or at in chains
        }
        best = self._settle(structure, Plan(placements=()))
        branches: list[tuple[Rights, float]] = [(rights, math.inf)]
        unsettled, first = 0.0, True
        while branches and (first or deadline.left):
            held, bound = branches.pop()
            if bound <= max(beat, best.welfare) + self.slack:
                unsettled = max(unsettled, bound)
                continue
            # Half the time is kept back where the first plan may have to be revised.
            mixed = len({self._maintenance(federation) for federation in structure}) > 1
            plan = self._place(network, structure, held, deadline.share(0.5 if mixed else 1.0))
            found = self._settle(structure, plan)
            best = found if found.welfare > best.welfare else best
            bound = min(bound, math.inf if plan.bound is None else plan.bound)
            children = self._branch(held, found)
            if math.isinf(bound) or bound > (plan.profit or 0.0) + self.slack:
                # Without a proof to extend, one revision is worth its time and a whole tree is not.
                unsettled, children = max(unsettled, bound), children[-1:] if first else []
            elif not children:
                unsettled = max(unsettled, bound)
            branches += [(child, bound) for child in children]
            first = False
        return replace(best, bound=max(best.welfare, unsettled, *(bound for _, bound in branches)))

    def warm_up(self) -> None:
        """Loads the planner, or on first use compiles it, so that no time limit is spent on that."""
        if arcflow_size(self._scenario) > _TINY_COLUMNS:
            first = replace(self._scenario, requests=self._scenario.requests[:1])
            planning.place(first, goal="profit", iterations=1, threads=1)

    def ceiling(self, deadline: StopRule) -> float:
        """A bound for every structure: all providers together, free of maintenance."""
        plan = self._plan(replace(self._scenario, objective=Objective()), deadline)
        return math.inf if plan.bound is None else plan.bound

    def profit(self, dispatch: Dispatch, federation: Coalition) -> float:
        own = tuple(each for each in dispatch.plan.placements if self.users(each) & federation)
        return self._settle((federation,), Plan(placements=own)).welfare

    def users(self, placement: Placement) -> Coalition:
        """The providers that host or carry it."""
        return sum({self._owner[node] for leg in placement.legs for node in leg.nodes})

    def deployable(self, dispatch: Dispatch, method: str) -> Plan:
        """The dispatch as a checked plan for the whole scenario. Its profit is before maintenance."""
        reason = "no federation serves it in the most profitable plan found"
        unserved = zip(self._scenario.requests, dispatch.servers, strict=True)
        plan = replace(
            dispatch.plan,
            method=f"federate {method}",
            goal="profit",
            rejected=tuple(
                Rejection(each.id, "federation", reason) for each, server in unserved if not server
            ),
        )
        verdict = require_valid(self._scenario, plan)
        return replace(plan, cost=verdict.cost, objective=verdict.objective, profit=verdict.profit)

    def _maintenance(self, federation: Coalition) -> float:
        return maintenance(self._scenario, federation.bit_count())

    def _candidates(self, structure: Structure, request: Request) -> Structure:
        """The federations that own the request's ends, and that it pays enough to maintain."""
        ends = sum(
            {self._owner[end] for end in map(one_node, (request.source, request.target)) if end is not None}
        )
        budget = request.budget or 0.0
        return tuple(each for each in structure if not ends & ~each and self._maintenance(each) < budget)

    def _network(self, structure: Structure) -> Scenario:
        """Every node stays, so that the requests' rules remain valid."""
        scenario, owner, present = self._scenario, self._owner, sum(structure)
        links = (
            link
            for link in scenario.links
            if any(owner[link.source] & each and owner[link.target] & each for each in structure)
        )
        return replace(
            scenario,
            objective=Objective(),
            nodes=tuple(n if owner[n.id] & present else replace(n, capacity=None) for n in scenario.nodes),
            links=tuple(links),
            running=tuple(up for up in scenario.running if owner[up.node] & present),
            requests=(),
        )

    def _place(self, network: Scenario, structure: Structure, rights: Rights, deadline: StopRule) -> Plan:
        requests = []
        for at, federations in rights.items():
            if federations:
                request = self._scenario.requests[at]
                avoid, barred = request.avoid or Selector(), sum(structure) - sum(federations)
                names = [provider for bit, provider in enumerate(self.providers) if barred >> bit & 1]
                budget = (request.budget or 0.0) - min(map(self._maintenance, federations))
                avoid = replace(avoid, provider=(*(avoid.provider or ()), *names))
                requests.append(replace(request, budget=budget, avoid=avoid if names else request.avoid))
        return self._plan(replace(network, requests=tuple(requests)), deadline)

    def _plan(self, scenario: Scenario, deadline: StopRule) -> Plan:
        if not scenario.requests:
            return Plan(placements=(), profit=0.0, bound=0.0)
        size, plan = arcflow_size(scenario), Plan(placements=())
        if size > _TINY_COLUMNS:
            seconds = max(deadline.left, _LEAST_TIME)
            plan = planning.place(
                scenario,
                goal="profit",
                time_limit=seconds,
                seed=self._seed,
                iterations=self._iterations,
                threads=1,
            )
            if plan.gap == 0:
                return replace(plan, bound=plan.profit)
            if size > _PROVABLE_COLUMNS or not deadline.left:
                return plan
        seconds = max(deadline.left, _LEAST_TIME)
        found = solve_arcflow(
            scenario, goal="profit", time_limit=seconds, seed=self._seed, start=plan.placements, threads=1
        )
        bounds = (plan.bound, found.objective if found.proven else found.bound)
        bound = min((each for each in bounds if each is not None), default=None)
        return Plan(placements=found.placements, profit=found.objective, bound=bound)

    def _settle(self, structure: Structure, plan: Plan) -> Dispatch:
        """The welfare of the placements, by the checker's costs and each federation's real maintenance."""
        servers = [0] * len(self._number)
        for placement in plan.placements:
            users = self.users(placement)
            servers[self._number[placement.request]] = next(each for each in structure if each & users)
        bare = Plan(placements=plan.placements)
        verdict = require_valid(self._scenario, bare)
        welfare = verdict.profit - sum(map(self._maintenance, servers))
        return Dispatch(
            structure, tuple(servers), welfare, math.inf, replace(bare, instances=verdict.instances)
        )

    def _branch(self, rights: Rights, found: Dispatch) -> list[Rights]:
        """Divides the rights so that no part undercharges this dispatch. The last part still allows it."""
        children: list[Rights] = []
        rest = dict(rights)
        for at, server in enumerate(found.servers):
            cheaper = tuple(
                each for each in rest.get(at, ()) if self._maintenance(each) < self._maintenance(server)
            )
            if cheaper:
                children.append({**rest, at: cheaper})
                rest[at] = tuple(each for each in rest[at] if each not in cheaper)
        return [*children, rest] if children else []
