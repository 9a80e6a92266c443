"""A route's delays, hops and jitter, against its request's limits on them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chainplan.engine.figures import delays
from chainplan.engine.network import Network
from chainplan.engine.routes import hosts_of, leg_arcs
from chainplan.engine.workload import Workload, flows_of, stages_of
from chainplan.model import TOLERANCE, Request
from chainplan.model.flows import flow_name
from chainplan.solving.arrays import NONE, Ints

KINDS = {"delay": "limit", "hops": "max_hops", "jitter": "max_jitter"}
"""Each kind of limit by its rejection code, with its field in a flow."""


class Figure(NamedTuple):
    """One flow's delay, hops or jitter. With a `stage`, its delay until it reaches that stage."""

    code: str
    flow: int
    value: float
    limit: float
    stage: int = NONE


def stage_name(request: Request, at: int) -> str:
    """A graph's stage by its id. A chain's by its function and, if that repeats, its place."""
    name = request.all_stages[at].function
    if request.is_graph:
        return f"{name} (stage {request.stages[at].id})"
    repeats = sum(stage.function == name for stage in request.chain) > 1
    return f"{name} (stage {at + 1} of {len(request.chain)})" if repeats else name


def figures(net: Network, load: Workload, index: int, route: Ints) -> Iterator[Figure]:
    first, first_leg = load.requests[["first", "first_leg"]].item(index)
    hosts, arcs = hosts_of(route), net.arcs[["delay", "traffic_delay", "jitter"]]
    for number, flow in enumerate(flows_of(load, index)):
        delay, hops, jitter = 0.0, 0, 0.0
        legs = range(flow["first_leg"], flow["first_leg"] + flow["legs"])
        for at in legs:
            rate, _, _, _, head = load.legs.item(at)
            for fixed, varying, shaking in arcs[leg_arcs(route, at - first_leg)].tolist():
                delay, hops, jitter = delay + (fixed + rate * varying), hops + 1, jitter + shaking
            if at < legs[-1]:
                stage = load.stages[head]
                yield Figure("delay", number, delay, float(stage["limit"]), head - first)
                varying = net.hosts["traffic_delay"].item(hosts[head - first])
                delay += net.functions["delay"].item(stage["function"]) + rate * varying
        for (code, field), value in zip(KINDS.items(), (delay, hops, jitter), strict=True):
            yield Figure(code, number, value, float(flow[field]))


def longest_delay(net: Network, load: Workload, index: int, route: Ints, summed: float) -> float:
    """A graph's `delay`, given the sum over its flows."""
    if not summed or load.requests["flows"][index] == 1:
        return summed
    return max(each.value for each in figures(net, load, index, route) if each.code == "delay")


def limit_kinds(request: Request) -> list[str]:
    """The kinds of limit that a request sets."""
    flows = request.flows or (request,)
    limited: dict[str, bool] = {
        "delay": any(each.max_delay is not None for each in (*flows, *request.chain)),
        "hops": any(flow.max_hops is not None for flow in flows),
        "jitter": any(flow.max_jitter is not None for flow in flows),
    }
    return [code for code in KINDS if limited[code]]


def broken(net: Network, load: Workload, route: Ints) -> list[Figure]:
    """The limits that the route of a workload's only request exceeds."""
    return [each for each in figures(net, load, 0, route) if each.value > each.limit + TOLERANCE]


def lifted(load: Workload, kinds: list[str]) -> Workload:
    """A workload of one request, without its limits of these kinds."""
    if not kinds:
        return load
    flows, stages = np.array(flows_of(load, 0)), np.array(stages_of(load, 0))
    for code in kinds:
        flows[KINDS[code]] = math.inf
    if "delay" in kinds:
        stages["limit"] = math.inf
    return load._replace(flows=flows, stages=stages)


class Excess(NamedTuple):
    """A broken limit in words, such as "flow up", "take", "12 ms" and "10 ms". A chain has no subject."""

    subject: str | None
    verb: str
    amount: str
    limit: str


def worded(request: Request, figure: Figure) -> Excess:
    subject = flow_name(request, figure.flow) if request.is_graph else None
    if figure.code == "hops":
        return Excess(
            subject, "take", f"{figure.value:.0f} hop{'s' * (figure.value != 1)}", f"{figure.limit:.0f}"
        )
    value, limit = delays(figure.value, figure.limit)
    if figure.code == "jitter":
        return Excess(subject, "gather", f"{value} ms of jitter", f"{limit} ms")
    place = "" if figure.stage == NONE else f" to reach {stage_name(request, figure.stage)}"
    return Excess(subject, "take", f"{value} ms{place}", f"{limit} ms")
