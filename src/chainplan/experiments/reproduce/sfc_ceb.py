"""The evaluation of SFC-CEB: two traces, the gap to the optimum, the look-ahead and the scarcity weight."""

from collections.abc import Mapping
from functools import partial
from operator import add
from time import process_time
from typing import Any

from chainplan.experiments.compare import Variant, trials_for
from chainplan.experiments.compare.trials import Measures
from chainplan.experiments.presets import generate
from chainplan.experiments.reproduce.claims import Claim, Limit, lead, saving
from chainplan.experiments.reproduce.placing import in_turn, together, warm_up
from chainplan.experiments.reproduce.samples import Samples, Table, above, combine, distributions, last
from chainplan.experiments.reproduce.study import Experiment, Paper, Plot, Settings, describe
from chainplan.methods.engine import Engine
from chainplan.model import Placement, Scenario

_SFC_CEB = Variant("sfc-ceb")
_BLIND = Variant("sfc-ceb", {"scarcity": 0}, "sfc-ceb, ε = 0")
_PRICED = Variant("priced", label="priced (ours)")
_AUTO = "auto (ours)"
_HORIZON = 200
_WEIGHTS = (0, 10, 100, 500, 1000)


def _experiments(settings: Settings) -> list[Experiment]:
    uunet, abilene = settings.network("Uunet"), settings.network("Abilene")
    return [
        _trace(settings, uunet, "wave", "A wave, standing in for the campus trace", rdip=0.19, sfc_map=0.28),
        _trace(settings, uunet, "random", "Random arrivals", rdip=0.21, sfc_map=0.21),
        _optimum(settings, abilene),
        _look_ahead(settings, abilene),
        _scarcity(settings, abilene),
    ]


def _trace(
    settings: Settings, topology: Scenario, arrivals: str, title: str, *, rdip: float, sfc_map: float
) -> Experiment:
    requests = settings.size(500, 150)

    def plots(table: Table) -> list[Plot]:
        def by_slot(metric: str) -> dict[str, Samples]:
            return {
                method: {slot: values for slot, values in samples.items() if slot < _HORIZON}
                for method, samples in table.each(f"slot_{metric}").items()
            }

        operation = {name: combine(add, run, by_slot("setup")[name]) for name, run in by_slot("run").items()}
        return [
            Plot("Total cost", "Slot", by_slot("cost")),
            Plot("Slots that cost at most this", "Total cost", distributions(by_slot("cost")), "percent"),
            Plot("Active requests", "Slot", by_slot("active")),
            Plot("Setup and running cost", "Slot", operation),
            Plot("Lateness cost", "Slot", by_slot("late")),
            Plot("Bandwidth cost", "Slot", by_slot("bandwidth")),
        ]

    def cheaper(method: str, baseline: str, text: str, figure: float | None = None) -> Claim:
        text, statistic = f"{text}, {arrivals} arrivals", saving(method, baseline, "cost_per_placed")
        return lead(text, statistic, figure, headline=True) if figure else Claim(text, statistic)

    return Experiment(
        arrivals,
        f"{title} (figures 3 to 7)",
        f"{requests} requests over {_HORIZON} slots on {describe('Uunet', topology)}. Links are priced per "
        "10 Mb/s. RDIP and SFC-MAP are reconstructions.",
        trials_for(
            "sfc-ceb",
            [_SFC_CEB, _PRICED, _BLIND, "rdip", "sfc-map"],
            seeds=settings.seeds,
            parameters={
                "topology": topology,
                "requests": requests,
                "arrivals": arrivals,
                "horizon": _HORIZON,
            },
            series=True,
        ),
        plots,
        [
            cheaper("sfc-ceb", "rdip", "SFC-CEB costs less than RDIP", rdip),
            cheaper("sfc-ceb", "sfc-map", "SFC-CEB costs less than SFC-MAP", sfc_map),
            cheaper(_PRICED.label, "sfc-ceb", "priced costs less than SFC-CEB"),
            cheaper(_PRICED.label, "rdip", "priced costs less than RDIP"),
        ],
    )


def _optimum(settings: Settings, topology: Scenario) -> Experiment:
    counts = settings.size((50, 100, 500, 800, 1000), (50, 100, 200))
    common: dict[str, Any] = {"workload": {"preset": "sfc-ceb", "topology": topology}, "counts": counts}
    auto = Variant("auto", {"iterations": settings.size(200, 60)}, _AUTO)

    def over(table: Table, method: str, reference: str) -> Samples:
        return above(table(method, "cost"), table(_AUTO, reference))

    def plots(table: Table) -> list[Plot]:
        def gaps(reference: str) -> dict[str, Samples]:
            return {method: over(table, method, reference) for method in table.methods}

        return [
            Plot("Total cost", "Requests", table.each("cost")),
            Plot("Above the best plan found", "Requests", gaps("cost"), "percent"),
            Plot("Above the proven bound", "Requests", gaps("bound"), "percent"),
        ]

    return Experiment(
        "optimum",
        "The gap to the optimum (figure 8)",
        f"On {describe('Abilene', topology)}, with all requests active together. In place of the paper's MILP, "
        "auto sees the whole batch. Its plan is not a proven optimum: that lies between its plan and its bound.",
        settings.trials(in_turn, [_SFC_CEB, _PRICED, _BLIND], **common)
        + settings.trials(together, [auto], **common),
        plots,
        [
            Claim(
                "SFC-CEB is near the optimum",
                lambda table: over(table, "sfc-ceb", "cost"),
                "7.3-8.8% above",
                Limit(0.088),
                headline=True,
                to_bound=lambda table: over(table, "sfc-ceb", "bound"),
            ),
            Claim(
                "priced is above the optimum by",
                lambda table: over(table, _PRICED.label, "cost"),
                to_bound=lambda table: over(table, _PRICED.label, "bound"),
            ),
        ],
    )


def alone(variant: Variant, seed: int, workload: Mapping[str, Any]) -> Measures:
    """Quotes each request on the empty network, beside the exact search's proven optimum."""
    scenario = generate(**workload, seed=seed)
    warm_up(scenario, variant)
    exact, engine = Engine(scenario, "exact"), Engine(scenario, variant.method, options=variant.options)
    began = process_time()
    quotes = [engine.quote(request) for request in scenario.requests]
    seconds = process_time() - began
    missed = []
    for request, quote in zip(scenario.requests, quotes, strict=True):
        if isinstance(best := exact.quote(request), Placement) and best.proven and best.cost is not None:
            cost = quote.cost if isinstance(quote, Placement) else None
            missed.append(cost is None or cost > best.cost * (1 + 1e-6))
    return {
        "missed": sum(missed) / len(missed),
        "proven": len(missed),
        "cpu_ms": 1000 * seconds / len(quotes),
    }


def _look_ahead(settings: Settings, topology: Scenario) -> Experiment:
    requests = settings.size(500, 100)
    workload = {"preset": "sfc-ceb", "topology": topology, "requests": requests}
    trials = []
    for depth in settings.size((0, 1, 2, 3, 4, 5, 6), (0, 2, 6)):
        paper, blind = (
            Variant("sfc-ceb", {**each.options, "look_ahead": depth}, each.label)
            for each in (_SFC_CEB, _BLIND)
        )
        variants = [paper, Variant("exact", label="exact (ours)"), blind]
        trials += settings.trials(alone, variants, {"look_ahead": depth}, workload=workload)
    return Experiment(
        "look-ahead",
        "Accuracy and time by look-ahead (figure 9a)",
        f"{requests} requests a seed, each alone on {describe('Abilene', topology)}. The scarcity weight ε "
        "steers away from the cheapest placement on purpose, so the search is also run without it.",
        trials,
        lambda table: [
            Plot("Requests that miss their optimum", "Look-ahead", table.each("missed"), "percent"),
            Plot("CPU time per request, ms", "Look-ahead", table.each("cpu_ms")),
        ],
        [
            Claim(
                "SFC-CEB decides quickly at a look-ahead of 1 or 2 (CPU time)",
                lambda table: {x: each for x, each in table("sfc-ceb", "cpu_ms").items() if x in (1, 2)},
                "30-80 ms",
                Limit(80),
                headline=True,
                pattern="{:.2f} ms",
            ),
            Claim(
                "At a look-ahead of 6 no request misses its optimum (ε = 0)",
                lambda table: last(table(_BLIND.label, "missed")),
                "0%",
                Limit(0),
            ),
        ],
    )


def _scarcity(settings: Settings, topology: Scenario) -> Experiment:
    weights = [Variant("sfc-ceb", {"scarcity": weight}, f"ε = {weight}") for weight in _WEIGHTS]

    def plots(table: Table) -> list[Plot]:
        costs = {each.label: table(each.label, "cost") for each in weights}
        least = combine(lambda *values: min(values), *costs.values())
        wins = {name: combine(lambda a, b: a <= b * (1 + 1e-9), each, least) for name, each in costs.items()}
        gaps = {name: above(each, least) for name, each in table.each("cost").items()}
        return [
            Plot("Seeds on which it is the cheapest ε", "Requests", wins, "percent"),
            Plot("Cost above the cheapest ε", "Requests", gaps, "percent"),
        ]

    def saved(other: int, table: Table) -> Samples:
        return last(table.saving("ε = 100", f"ε = {other}", "cost"))

    return Experiment(
        "scarcity",
        "The scarcity weight (figure 9b)",
        f"On {describe('Abilene', topology)}, with all requests active together. The paper has 500 seeds.",
        settings.trials(
            in_turn,
            [weights[0], _PRICED, *weights[1:]],
            workload={"preset": "sfc-ceb", "topology": topology},
            counts=settings.size((10, 50, 100, 500, 1000), (10, 50, 200)),
        ),
        plots,
        [
            lead(f"At the heaviest load ε = 100 costs less than ε = {other}", partial(saved, other), "less")
            for other in (0, 1000)
        ],
    )


PAPER = Paper(
    "Chen, Wang, Zhang, Yin, Shi: Cost-Efficient Dynamic Service Function Chain Embedding in Edge Clouds",
    _experiments,
)
