"""Compares the figures that a plan states with the recomputed ones."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import fields
from math import isclose

from chainplan.checker.packing import GUESSED
from chainplan.checker.verdict import Problem, Verdict
from chainplan.model import TOLERANCE, Cost, Instances, Period, Plan

_KINDS = tuple(field.name for field in fields(Cost))
_COUNTS = ("slot", "slots", "arrived", "accepted", "departed", "active", "instances")
_SHARES = ("node_peak", "link_peak", "node_gini", "link_gini")


def agree(stated: float, true: float) -> bool:
    """Equal but for rounding. NaN agrees with nothing."""
    return isclose(stated, true, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def misstated(name: str, stated: float, true: float) -> str:
    return f"{name} is stated as {stated:.10g}, but is {true:.10g}"


def counts(instances: Iterable[Instances]) -> Counter[tuple[str, str]]:
    """By node and function. Entries add up."""
    totals: Counter[tuple[str, str]] = Counter()
    for up in instances:
        totals[up.node, up.function] += up.count
    return totals


def compare_totals(plan: Plan, true: Verdict, guessed: Container[str]) -> Iterator[Problem]:
    """What is wrong with the figures for the whole plan. The checker packed the `guessed` nodes itself."""
    if plan.cost is not None:
        yield from (Problem("cost", message) for message in _compare_costs(plan.cost, true.cost))
    for name in ("objective", "profit"):
        stated = getattr(plan, name)
        if stated is not None and not agree(stated, getattr(true, name)):
            yield Problem(name, misstated(name, stated, getattr(true, name)))
    if plan.bound is not None:
        if plan.goal == "profit":
            holds, value, side = plan.bound >= true.profit, true.profit, "below the plan's own profit"
        else:
            holds, value, side = (
                plan.bound <= true.objective,
                true.objective,
                "above the plan's own objective",
            )
        if not holds and not agree(plan.bound, value):
            yield Problem("bound", f"the bound of {plan.bound:.10g} is {side} of {value:.10g}")
    if plan.most_placeable is not None and plan.most_placeable < len(plan.placements):
        yield Problem(
            "bound",
            f"most_placeable is {plan.most_placeable}, but the plan itself places {len(plan.placements)}",
        )
    if plan.instances:
        listed, needed = counts(plan.instances), counts(true.instances)
        for key in {**listed, **needed}:
            if listed[key] != needed[key]:
                name = f"the count of {key[1]!r} on {key[0]!r}"
                hint = GUESSED if key[0] in guessed else ""
                yield Problem("instances", f"{name} is stated as {listed[key]}, but is {needed[key]}{hint}")


def compare_periods(stated: Period, true: Period) -> Iterator[str]:
    """What is wrong with one period of a timeline."""
    for name in _COUNTS:
        if getattr(stated, name) != getattr(true, name):
            yield f"{name} is stated as {getattr(stated, name)}, but is {getattr(true, name)}"
    yield from _compare_costs(stated.cost, true.cost)
    for name in _SHARES:
        if not agree(getattr(stated, name), getattr(true, name)):
            yield misstated(name, getattr(stated, name), getattr(true, name))


def _compare_costs(stated: Cost, true: Cost) -> Iterator[str]:
    for kind in _KINDS:
        if not agree(getattr(stated, kind), getattr(true, kind)):
            yield misstated(f"cost.{kind}", getattr(stated, kind), getattr(true, kind))
