"""Which hosts a stage's rules permit and its demand fits, found without visiting each host for each stage."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache, reduce
from operator import or_

from chainplan.model import TOLERANCE, Scenario, Selector

Hosts = int
"""A set of hosts as bits, in the scenario's order."""

_KEYS = {"node": "id", "provider": "provider", "area": "area", "tier": "tier"}


class HostIndex:
    def __init__(self, scenario: Scenario, demands: Iterable[Mapping[str, float]]) -> None:
        """`demands` are all that `fitting` will be asked about."""
        self._hosts = [node for node in scenario.nodes if node.capacity is not None]
        self._all: Hosts = (1 << len(self._hosts)) - 1
        self._unlimited = _bits(at for at, node in enumerate(self._hosts) if node.capacity == "unlimited")
        places: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        rooms: defaultdict[str, list[tuple[float, int]]] = defaultdict(list)
        for at, node in enumerate(self._hosts):
            for key, field in _KEYS.items():
                places[key, getattr(node, field)].append(at)
            if isinstance(node.capacity, Mapping):
                for name, amount in node.capacity.items():
                    rooms[name].append((amount * scenario.max_utilisation.nodes + TOLERANCE, at))
        self._labelled = lru_cache(maxsize=4096)(lambda *label: _bits(places.get(label, ())))

        self._with_room: dict[tuple[str, float], Hosts] = {}
        for each in rooms.values():
            each.sort()
        found: defaultdict[str, Hosts] = defaultdict(lambda: self._unlimited)
        # From the largest amount down, a resource's set of hosts only grows.
        for name, amount in sorted({item for demand in demands for item in demand.items()}, reverse=True):
            while rooms[name] and rooms[name][-1][0] >= amount:
                found[name] |= 1 << rooms[name].pop()[1]
            self._with_room[name, amount] = found[name] if amount > TOLERANCE else self._all

    def permitted(self, onlys: Iterable[Selector], avoids: Iterable[Selector]) -> Hosts:
        hosts = self._all
        for selector in onlys:
            for matching in self._matching(selector):
                hosts &= matching
        for selector in avoids:
            for matching in self._matching(selector):
                hosts &= ~matching
        return hosts

    def fitting(self, demand: Mapping[str, float]) -> Hosts:
        """Those with the capacity for one instance."""
        hosts = self._all
        for item in demand.items():
            hosts &= self._with_room[item]
        return hosts

    def sole(self, hosts: Hosts) -> str | None:
        """The id of the host, if there is just one."""
        return self._hosts[hosts.bit_length() - 1].id if hosts.bit_count() == 1 else None

    def _matching(self, selector: Selector) -> Iterator[Hosts]:
        for key in _KEYS:
            if (labels := getattr(selector, key)) is not None:
                yield reduce(or_, (self._labelled(key, label) for label in labels), 0)


def _bits(places: Iterable[int]) -> Hosts:
    return sum(1 << at for at in places)
