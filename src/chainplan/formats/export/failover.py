"""Which placement, and which running instances, each request uses with nothing failed and in each failure."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from chainplan.formats.export.paths import PathFinder
from chainplan.model import InputError, Placement, Plan, Scenario
from chainplan.model.errors import shorten, unknown
from chainplan.model.failures import Failure, single_failures

States = int
"""A set of states as bits. The lowest has nothing failed, and the single failures follow in their order."""

NORMAL: States = 1
EVERY_STATE: States = -1

_Pool = tuple[str, str]
"""A node and a function."""


def find_failure(scenario: Scenario, name: str) -> Failure:
    """By its id. `node:ID` and `link:ID` tell apart a node and a link that share one."""
    failures = single_failures(scenario)
    found = [each for each in failures if each.id == name]
    found = found or [each for each in failures if f"{each.kind}:{each.id}" == name]
    if not found:
        raise InputError(unknown("node, link or risk", name, (f.id for f in failures)), place="--failure")
    if len(found) > 1:
        choices = " or ".join(shorten(f"{each.kind}:{name}") for each in found)
        raise InputError(f"a node and a link have this id; write {choices}", place="--failure")
    return found[0]


def _each(states: States) -> Iterator[States]:
    while states:
        yield (lowest := states & -states)
        states ^= lowest


class Failover:
    """For a plan that has passed its check."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self._requests = {request.id: request for request in scenario.requests}
        self._finder = PathFinder(scenario)
        self._failures = single_failures(scenario)
        self._taking_down: defaultdict[tuple[str, str], States] = defaultdict(int)
        for at, failure in enumerate(self._failures, 1):
            for kind, names in (("node", failure.nodes), ("link", failure.links)):
                for name in names:
                    self._taking_down[kind, name] |= 1 << at
        self._renumbered = self._share_standby(plan) if scenario.sharing == "packed" else {}

    def state(self, failure: Failure | None) -> States:
        return NORMAL if failure is None else 2 << self._failures.index(failure)

    def failures(self, states: States) -> Iterator[Failure]:
        return (self._failures[state.bit_length() - 2] for state in _each(states & ~NORMAL))

    def hitting(self, placement: Placement) -> States:
        """The failures that take down a host or a part of a leg."""
        states = 0
        for host in placement.hosts:
            states |= self._taking_down["node", host]
        for leg in placement.legs:
            for node in leg.nodes:
                states |= self._taking_down["node", node]
            for link in leg.links or (self._finder.between[frozenset(hop)][0] for hop in pairwise(leg.nodes)):
                states |= self._taking_down["link", link]
        return states

    def exposed(self, placement: Placement) -> States:
        """The failures that hit both a placement and its backup."""
        return self.hitting(placement) & self.hitting(placement.on_backup()) if placement.backup else 0

    def moving(self, placement: Placement) -> States:
        """The failures in which a request takes its backup."""
        return self.hitting(placement) & ~self.hitting(placement.on_backup()) if placement.backup else 0

    def backups(self, placement: Placement) -> dict[Placement, States]:
        """The backup on instances that its hosts run, with the failures in which it takes those."""
        moving = self.moving(placement)
        if not moving:
            return {}
        backup = placement.on_backup()
        if not (self._renumbered and backup.instances):
            return {backup: moving}
        found: defaultdict[Placement, States] = defaultdict(int)
        for state in _each(moving):
            numbers = list(backup.instances)
            for at, pool, number in self._numbered(backup):
                numbers[at] = self._renumbered.get((pool, state, number), number)
            found[replace(backup, instances=tuple(numbers))] |= state
        return found

    def _numbered(self, placement: Placement) -> Iterator[tuple[int, _Pool, int]]:
        """Each stage that names a packed instance."""
        stages = self._requests[placement.request].all_stages
        for at, number in enumerate(placement.instances or ()):
            if number is not None:
                yield at, (placement.hosts[at], stages[at].function), number

    def _share_standby(self, plan: Plan) -> dict[tuple[_Pool, States, int], int]:
        """The running instance that stands in for a number of the plan, by pool, state and number.

        A node runs only as many as its fullest state needs, which can be fewer than the plan has numbers.
        An instance that a state still uses keeps its number, so no request that stays changes instance.
        """
        working: defaultdict[_Pool, Counter[int]] = defaultdict(Counter)
        changes: defaultdict[_Pool, defaultdict[States, Counter[int]]] = defaultdict(
            lambda: defaultdict(Counter)
        )
        for placement in plan.placements:
            for _, pool, number in self._numbered(placement):
                working[pool][number] += 1
            if placement.backup:
                leaves = placement, self.hitting(placement), -1
                for side, states, sign in (leaves, (placement.on_backup(), self.moving(placement), 1)):
                    for _, pool, number in self._numbered(side):
                        for state in _each(states):
                            changes[pool][state][number] += sign
        renumbered = {}
        for pool, by_state in changes.items():
            in_use = {state: set(working[pool] + change) for state, change in by_state.items()}
            standby = max(0, max(map(len, in_use.values())) - len(working[pool]))
            backup_only = sorted(set().union(*in_use.values()).difference(working[pool]))
            running = [*backup_only[:standby], *sorted(working[pool])]
            for state, numbers in in_use.items():
                idle = (number for number in running if number not in numbers)
                for number in sorted(numbers.difference(running)):
                    renumbered[pool, state, number] = next(idle)
        return renumbered
