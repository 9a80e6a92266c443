"""Writes requests into the arrays of a workload."""

import math
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chainplan.engine.network import Numbering
from chainplan.engine.workload import FLOW, FREE, LEG, REQUEST, STAGE, Workload
from chainplan.model import MAX_CHAIN, Flow, Request, Scenario, Selector, Stage
from chainplan.model.flows import courses, leg_count, leg_rates
from chainplan.model.requests import MAX_FLOWS, MAX_LEGS
from chainplan.solving.arrays import NONE, Mask

_INF = math.inf

_LEAST_LOAD = 1e-30
"""A stage that no traffic enters counts this much, so that it needs an instance as any other does."""

_REQUEST_BYTES, _FLOW_BYTES, _STAGE_BYTES, _LEG_BYTES = (
    each.itemsize for each in (REQUEST, FLOW, STAGE, LEG)
)
_pack_request, _pack_flow = struct.Struct("d10q").pack_into, struct.Struct("6d7q").pack_into
_pack_stages = [struct.Struct("3d5q" * count).pack_into for count in range(MAX_CHAIN + 1)]
_pack_legs = [struct.Struct("d4q" * count).pack_into for count in range(MAX_CHAIN + 2)]

Rules = tuple[Selector | None, ...]


class _Rows(NamedTuple):
    """What the records written so far refer to, each with its place in `permits`, `demands` or `ends`."""

    rules: dict[Rules, int]
    demands: dict[Mapping[str, float], int]
    choices: dict[tuple[str, ...], int]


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
        self._nodes = len(numbering.node_ids)
        self.single = self._blank(
            1, MAX_CHAIN, MAX_LEGS, MAX_FLOWS, MAX_CHAIN, MAX_CHAIN, 2 * MAX_FLOWS * self._nodes
        )
        self._latest: Request | None = None
        self._buffers = [table.data for table in self.single[:4]]
        self._rows = _Rows({}, {}, {})

    def one(self, request: Request, rates: list[float] | None = None) -> Workload:
        """The workload of one request, whose `leg_rates` may be given. The next request overwrites it."""
        if request is not self._latest:
            rows, self._latest = self._rows, None
            if rows.rules or rows.demands or rows.choices:
                self._rows = rows = _Rows({}, {}, {})
            self._write(
                request, rates or leg_rates(request, self._functions), 0, 0, 0, 0, self._buffers, rows
            )
            if rows.rules or rows.demands or rows.choices:
                self._fill(self.single, rows)
            self._latest = request
        return self.single

    def many(self, requests: Sequence[Request]) -> Workload:
        """The workload of these requests, in order."""
        sizes = [
            (len(each.all_stages), leg_count(each), len(each.flows) if each.is_graph else 1)
            for each in requests
        ]
        *firsts, (stages, legs, flows) = np.cumsum([(0, 0, 0), *sizes], axis=0).tolist()
        listed, rows = self._blank(len(requests), stages, legs, flows, 0, 0, 0), _Rows({}, {}, {})
        buffers = [table.data for table in listed[:4]]
        for at, (request, (stage, leg, flow)) in enumerate(zip(requests, firsts, strict=True)):
            self._write(request, leg_rates(request, self._functions), at, stage, leg, flow, buffers, rows)
        referred = self._blank(0, 0, 0, 0, len(rows.rules), len(rows.demands), sum(map(len, rows.choices)))
        load = Workload(*listed[:4], *referred[4:])
        self._fill(load, rows)
        return load

    def _blank(
        self, requests: int, stages: int, legs: int, flows: int, rules: int, demands: int, ends: int
    ) -> Workload:
        load = Workload(
            np.zeros(requests, REQUEST),
            np.zeros(stages, STAGE),
            np.zeros(legs, LEG),
            np.zeros(flows, FLOW),
            np.zeros(self._nodes + ends, np.int32),
            np.ones((1 + rules, len(self._numbering.hosts)), np.bool_),
            np.zeros((len(self._demands) + demands, len(self._numbering.resource_ids) + 1)),
        )
        load.ends[: self._nodes] = np.arange(self._nodes)
        if self._demands:
            load.demands[: len(self._demands)] = self._demands
        return load

    def _write(
        self,
        request: Request,
        rates: list[float],
        at: int,
        first: int,
        leg: int,
        flow: int,
        buffers: list[memoryview],
        rows: _Rows,
    ) -> None:
        """Writes a request's records from these rows on, and notes what else they refer to."""
        if request.stages or request.flows:
            return self._write_graph(request, rates, at, first, leg, flow, buffers, rows)
        number, length, back = self._numbering.function, len(request.chain), request.return_rate
        _pack_request(
            buffers[0],
            at * _REQUEST_BYTES,
            rates[0] + back,
            first,
            length,
            leg,
            length + 1,
            flow,
            1,
            request.loop,
            request.spread,
            0,
            request.protect,
        )
        self._write_flow(request, at, flow, leg, length + 1, buffers[3], rows)
        ruled = request.only or request.avoid
        stages: list[float] = []
        legs: list[float] = []
        tail, head = NONE, first
        for stage in request.chain:
            rate, permit, limit = rates[head - first], 0, stage.max_delay
            function = demand = number[stage.function]
            if ruled or stage.only or stage.avoid or stage.demand is not None:
                permit, demand = self._refer(request, stage, rows)
            stages += rate + back, back, _INF if limit is None else limit, at, function, permit, demand, 1
            legs += rate, at, flow, tail, head
            tail, head = head, head + 1
        _pack_stages[length](buffers[1], first * _STAGE_BYTES, *stages)
        _pack_legs[length + 1](
            buffers[2], leg * _LEG_BYTES, *legs, rates[-1], at, flow, tail, first if request.loop else NONE
        )

    def _write_graph(
        self,
        request: Request,
        rates: list[float],
        at: int,
        first: int,
        leg: int,
        flow: int,
        buffers: list[memoryview],
        rows: _Rows,
    ) -> None:
        length, heaviest = len(request.stages), 0.0
        loads, returning, passes = [0.0] * length, [0.0] * length, [0] * length
        for row, course in enumerate(courses(request), flow):
            back, own = course.flow.return_rate, rates[course.first_leg : course.legs.stop]
            self._write_flow(course.flow, at, row, leg + course.first_leg, len(own), buffers[3], rows)
            stops = [first + stop if isinstance(stop, int) else NONE for stop in course.stops]
            legs = [
                each for step, rate in enumerate(own) for each in (rate, at, row, *stops[step : step + 2])
            ]
            _pack_legs[len(own)](buffers[2], (leg + course.first_leg) * _LEG_BYTES, *legs)
            heaviest = max(heaviest, max(own) + back)
            for position, rate in zip(course.stages, own, strict=False):
                loads[position] += rate + back
                returning[position] += back
                passes[position] += 1
        stages: list[float] = []
        for stage, load, back, count in zip(request.stages, loads, returning, passes, strict=True):
            function = self._numbering.function[stage.function]
            stages += load or _LEAST_LOAD, back, _INF, at, function, *self._refer(request, stage, rows), count
        _pack_stages[length](buffers[1], first * _STAGE_BYTES, *stages)
        _pack_request(
            buffers[0],
            at * _REQUEST_BYTES,
            heaviest,
            first,
            length,
            leg,
            len(rates),
            flow,
            len(request.flows),
            0,
            request.spread,
            1,
            request.protect,
        )

    def _write_flow(
        self,
        flow: Request | Flow,
        request: int,
        row: int,
        leg: int,
        legs: int,
        buffer: memoryview,
        rows: _Rows,
    ) -> None:
        node, source, target, deadline = self._numbering.node, flow.source, flow.target, flow.deadline
        start, starts = (node[source], 1) if type(source) is str else self._choice(source, rows)
        end, ends = (node[target], 1) if type(target) is str else self._choice(target, rows)
        _pack_flow(
            buffer,
            row * _FLOW_BYTES,
            _INF if flow.max_delay is None else flow.max_delay,
            _INF if deadline is None else deadline,
            0.0 if deadline is None else flow.late_penalty,
            flow.return_rate,
            _INF if flow.max_hops is None else flow.max_hops,
            _INF if flow.max_jitter is None else flow.max_jitter,
            request,
            start,
            starts,
            end,
            ends,
            leg,
            legs,
        )

    def _choice(self, end: object, rows: _Rows) -> tuple[int, int]:
        """Where an end's nodes are in `ends`, and how many they are."""
        if not isinstance(end, tuple):
            return FREE, 0
        if end not in rows.choices:
            last, start = next(reversed(rows.choices.items()), ((), self._nodes))
            rows.choices[end] = start + len(last)
        return rows.choices[end], len(end)

    def _refer(self, request: Request, stage: Stage, rows: _Rows) -> tuple[int, int]:
        """A stage's rows of `permits` and `demands`."""
        rules = request.only, request.avoid, stage.only, stage.avoid
        permit = rows.rules.setdefault(rules, len(rows.rules) + 1) if any(rules) else 0
        if stage.demand is None:
            return permit, self._numbering.function[stage.function]
        return permit, rows.demands.setdefault(stage.demand, len(self._demands) + len(rows.demands))

    def _fill(self, load: Workload, rows: _Rows) -> None:
        for selectors, row in rows.rules.items():
            load.permits[row] = self.permitted(selectors)
        for amounts, row in rows.demands.items():
            load.demands[row] = self._numbering.vector(amounts)
        for nodes, start in rows.choices.items():
            load.ends[start : start + len(nodes)] = [self._numbering.node[name] for name in nodes]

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
