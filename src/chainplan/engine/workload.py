"""Requests as arrays."""

import math
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Numbering
from chainplan.model import MAX_CHAIN, Request, Scenario, Selector
from chainplan.solving.arrays import Floats, Mask, Records
from chainplan.solving.jit import records

FREE = -1
"""In place of a source or a target."""

# A request's n stages are stages[first : first + length]. One more entry follows, for the last leg's rate.
REQUEST = records("limit deadline penalty", "source target first length loop spread")
# `permit` is a row of `permits`, and `demand` a row of `demands`.
STAGE = records("rate", "function permit demand")

_pack_request = struct.Struct("3d6q").pack_into
_pack_stage = struct.Struct("d3q").pack_into

Rules = tuple[Selector | None, ...]


class Workload(NamedTuple):
    """Any number of requests."""

    requests: Records  # [request]
    stages: Records  # [stage]
    permits: Mask  # [row, host]; row 0 permits every host
    demands: Floats  # [row, resource]; the functions' own come first


class Encoder:
    """Turns requests into workloads."""

    def __init__(self, scenario: Scenario, numbering: Numbering) -> None:
        self._numbering = numbering
        self._functions = {
            function.id: (at, function.scale) for at, function in enumerate(scenario.functions)
        }
        self._demands = [numbering.vector(function.demand) for function in scenario.functions]
        self._labelled: dict[tuple[str, str | None], list[int]] = {}
        for at, node in enumerate(numbering.hosts):
            labels = {"node": node.id, "provider": node.provider, "area": node.area, "tier": node.tier}
            for label in labels.items():
                self._labelled.setdefault(label, []).append(at)
        self.permitted = lru_cache(maxsize=1024)(self._permitted)
        self.single = self._blank(1, MAX_CHAIN + 1, MAX_CHAIN, MAX_CHAIN)
        self._buffers = self.single.requests.data, self.single.stages.data

    def one(self, request: Request) -> Workload:
        """The workload of one request. The next call overwrites it."""
        rules: dict[Rules, int] = {}
        demands: dict[Mapping[str, float], int] = {}
        self._write(request, 0, 0, self._buffers, rules, demands)
        if rules or demands:
            self._fill(self.single, rules, demands)
        return self.single

    def many(self, requests: Sequence[Request]) -> Workload:
        """The workload of these requests, in order."""
        listed = self._blank(len(requests), sum(len(request.chain) + 1 for request in requests), 0, 0)
        buffers = listed.requests.data, listed.stages.data
        rules: dict[Rules, int] = {}
        demands: dict[Mapping[str, float], int] = {}
        first = 0
        for at, request in enumerate(requests):
            self._write(request, at, first, buffers, rules, demands)
            first += len(request.chain) + 1
        load = self._blank(0, 0, len(rules), len(demands))._replace(
            requests=listed.requests, stages=listed.stages
        )
        self._fill(load, rules, demands)
        return load

    def _blank(self, requests: int, stages: int, rules: int, demands: int) -> Workload:
        load = Workload(
            np.zeros(requests, REQUEST),
            np.zeros(stages, STAGE),
            np.ones((1 + rules, len(self._numbering.hosts)), np.bool_),
            np.zeros((len(self._demands) + demands, len(self._numbering.resource_ids) + 1)),
        )
        if self._demands:
            load.demands[: len(self._demands)] = self._demands
        return load

    def _write(
        self,
        request: Request,
        at: int,
        first: int,
        buffers: tuple[memoryview, memoryview],
        rules: dict[Rules, int],
        demands: dict[Mapping[str, float], int],
    ) -> None:
        """Writes a request's records, and notes the rows of permits and demands that they refer to."""
        node = self._numbering.node
        _pack_request(
            buffers[0],
            at * REQUEST.itemsize,
            math.inf if request.max_delay is None else request.max_delay,
            math.inf if request.deadline is None else request.deadline,
            0.0 if request.deadline is None else request.late_penalty,
            FREE if request.source is None else node[request.source],
            FREE if request.target is None else node[request.target],
            first,
            len(request.chain),
            request.loop,
            request.spread,
        )
        rate, offset = request.rate, first * STAGE.itemsize
        ruled = request.only or request.avoid
        for stage in request.chain:
            function, scale = self._functions[stage.function]
            permit, demand = 0, function
            if ruled or stage.only or stage.avoid:
                permit = rules.setdefault(
                    (request.only, request.avoid, stage.only, stage.avoid), len(rules) + 1
                )
            if stage.demand is not None:
                demand = demands.setdefault(stage.demand, len(self._demands) + len(demands))
            _pack_stage(buffers[1], offset, rate, function, permit, demand)
            rate *= stage.scale or scale
            offset += STAGE.itemsize
        _pack_stage(buffers[1], offset, rate, -1, 0, 0)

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
