"""Requests as arrays."""

import math
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Network, Numbering
from chainplan.model import MAX_CHAIN, TOLERANCE, Request, Scenario, Selector
from chainplan.model.scenario import leg_rates
from chainplan.solving.arrays import NONE, Floats, Mask, Records
from chainplan.solving.jit import portable, records

FREE = -1
"""In place of a source or a target."""

# A request's stages are stages[first : first + length], and its legs are legs[first_leg : first_leg + legs].
REQUEST = records("limit deadline penalty", "source target first length first_leg legs loop spread")
# `rate` is all that enters. `permit` is a row of `permits`, and `demand` a row of `demands`.
STAGE = records("rate", "request function permit demand")
# A leg runs from the stage `tail` to the stage `head`, by row of `stages`. NONE is the source or the target.
LEG = records("rate", "request tail head")

_REQUEST_BYTES, _STAGE_BYTES, _LEG_BYTES = REQUEST.itemsize, STAGE.itemsize, LEG.itemsize
_pack_request = struct.Struct("3d8q").pack_into
_pack_stages = [struct.Struct("d4q" * count).pack_into for count in range(MAX_CHAIN + 1)]
_pack_legs = [struct.Struct("d3q" * count).pack_into for count in range(MAX_CHAIN + 2)]

Rules = tuple[Selector | None, ...]


class Workload(NamedTuple):
    """Any number of requests."""

    requests: Records  # [request]
    stages: Records  # [stage]
    legs: Records  # [leg]
    permits: Mask  # [row, host]; row 0 permits every host
    demands: Floats  # [row, resource]; the functions' own come first


@portable
def stages_of(load: Workload, request: int) -> Records:
    row = load.requests[request]
    return load.stages[row["first"] : row["first"] + row["length"]]


@portable
def legs_of(load: Workload, request: int) -> Records:
    row = load.requests[request]
    return load.legs[row["first_leg"] : row["first_leg"] + row["legs"]]


def share_per_rate(net: Network) -> Floats:
    """By function, how much of an instance one Mb/s fills. 0 for a dedicated one."""
    throughput = net.functions["throughput"]
    shares: Floats = 1 / np.where(throughput > 0, throughput + TOLERANCE * net.packed, np.inf)
    return shares


def instance_shares(net: Network, stages: Records) -> Floats:
    """How much of an instance each stage fills."""
    per_rate = share_per_rate(net)[stages["function"]]
    return np.where(per_rate > 0, stages["rate"] * per_rate, 1.0)


class Encoder:
    """Turns requests into workloads."""

    def __init__(self, scenario: Scenario, numbering: Numbering) -> None:
        self._numbering = numbering
        self._functions = {function.id: function for function in scenario.functions}
        self._demands = [numbering.vector(function.demand) for function in scenario.functions]
        self._labelled: dict[tuple[str, str | None], list[int]] = {}
        for at, node in enumerate(numbering.hosts):
            labels = {"node": node.id, "provider": node.provider, "area": node.area, "tier": node.tier}
            for label in labels.items():
                self._labelled.setdefault(label, []).append(at)
        self.permitted = lru_cache(maxsize=1024)(self._permitted)
        self.single = self._blank(1, MAX_CHAIN, MAX_CHAIN, MAX_CHAIN)
        self._latest: Request | None = None
        self._buffers = [table.data for table in self.single[:3]]

    def one(self, request: Request, rates: list[float] | None = None) -> Workload:
        """The workload of one request, whose `leg_rates` may be given. The next request overwrites it."""
        if request is not self._latest:
            rules: dict[Rules, int] = {}
            demands: dict[Mapping[str, float], int] = {}
            self._latest = None
            self._write(
                request, rates or leg_rates(request, self._functions), 0, 0, self._buffers, rules, demands
            )
            if rules or demands:
                self._fill(self.single, rules, demands)
            self._latest = request
        return self.single

    def many(self, requests: Sequence[Request]) -> Workload:
        """The workload of these requests, in order."""
        listed = self._blank(len(requests), sum(len(request.chain) for request in requests), 0, 0)
        buffers = [table.data for table in listed[:3]]
        rules: dict[Rules, int] = {}
        demands: dict[Mapping[str, float], int] = {}
        first = 0
        for at, request in enumerate(requests):
            self._write(request, leg_rates(request, self._functions), at, first, buffers, rules, demands)
            first += len(request.chain)
        load = Workload(*listed[:3], *self._blank(0, 0, len(rules), len(demands))[3:])
        self._fill(load, rules, demands)
        return load

    def _blank(self, requests: int, stages: int, rules: int, demands: int) -> Workload:
        load = Workload(
            np.zeros(requests, REQUEST),
            np.zeros(stages, STAGE),
            np.zeros(stages + requests, LEG),
            np.ones((1 + rules, len(self._numbering.hosts)), np.bool_),
            np.zeros((len(self._demands) + demands, len(self._numbering.resource_ids) + 1)),
        )
        if self._demands:
            load.demands[: len(self._demands)] = self._demands
        return load

    def _write(
        self,
        request: Request,
        rates: list[float],
        at: int,
        first: int,
        buffers: list[memoryview],
        rules: dict[Rules, int],
        demands: dict[Mapping[str, float], int],
    ) -> None:
        """Writes a request's records, and notes the rows of permits and demands that they refer to."""
        node, number, length = self._numbering.node, self._numbering.function, len(request.chain)
        _pack_request(
            buffers[0],
            at * _REQUEST_BYTES,
            math.inf if request.max_delay is None else request.max_delay,
            math.inf if request.deadline is None else request.deadline,
            0.0 if request.deadline is None else request.late_penalty,
            FREE if request.source is None else node[request.source],
            FREE if request.target is None else node[request.target],
            first,
            length,
            first + at,
            length + 1,
            request.loop,
            request.spread,
        )
        ruled = request.only or request.avoid
        stages: list[float] = []
        legs: list[float] = []
        tail, head = NONE, first
        for stage in request.chain:
            rate, permit = rates[head - first], 0
            function = demand = number[stage.function]
            if ruled or stage.only or stage.avoid:
                permit = rules.setdefault(
                    (request.only, request.avoid, stage.only, stage.avoid), len(rules) + 1
                )
            if stage.demand is not None:
                demand = demands.setdefault(stage.demand, len(self._demands) + len(demands))
            stages += rate, at, function, permit, demand
            legs += rate, at, tail, head
            tail, head = head, head + 1
        _pack_stages[length](buffers[1], first * _STAGE_BYTES, *stages)
        _pack_legs[length + 1](
            buffers[2], (first + at) * _LEG_BYTES, *legs, rates[-1], at, tail, first if request.loop else NONE
        )

    def _fill(self, load: Workload, rules: dict[Rules, int], demands: dict[Mapping[str, float], int]) -> None:
        for selectors, row in rules.items():
            load.permits[row] = self.permitted(selectors)
        for amounts, row in demands.items():
            load.demands[row] = self._numbering.vector(amounts)

    def _permitted(self, selectors: Rules) -> Mask:
        """The hosts that pass selectors which alternate between `only` and `avoid`."""
        allowed = np.ones(len(self._numbering.hosts), np.bool_)
        for at, selector in enumerate(selectors):
            for label in ("node", "provider", "area", "tier") if selector else ():
                if (values := getattr(selector, label)) is not None:
                    matches = np.zeros_like(allowed)
                    matches[[host for value in values for host in self._labelled.get((label, value), ())]] = (
                        True
                    )
                    allowed &= ~matches if at % 2 else matches
        return allowed
