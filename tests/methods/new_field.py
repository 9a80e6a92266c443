"""Run by test_support.py on a package whose model has gained the field `colour`. Prints who refuses it, and how."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import chainplan
from chainplan.federation import federate
from chainplan.market import trade
from chainplan.methods.base import Method
from chainplan.methods.exact import Exact
from chainplan.model import to_data
from chainplan.model.support import BASE_FIELDS
from chainplan.planning.milp.solve import write_mps
from chainplan.registry import COMMANDS, ONLINE, method_names
from chainplan.service import ServiceError
from tests.service.harness import in_thread

PLAIN = chainplan.load(
    {
        "nodes": [{"id": name, "capacity": {"cpu": 4}, "provider": "p", "area": "here"} for name in "ab"],
        "links": [{"source": "a", "target": "b"}],
        "functions": [{"id": "f", "demand": {"cpu": 1}}],
        "requests": [{"id": "r", "source": "a", "target": "b", "rate": 1, "chain": ["f"], "budget": 9}],
    }
)
(REQUEST,) = PLAIN.requests
PAINTED = {
    "request": replace(PLAIN, requests=[replace(REQUEST, colour="red")]),
    "stage": replace(PLAIN, requests=[replace(REQUEST, chain=[{"function": "f", "colour": "red"}])]),
    "link": replace(PLAIN, links=[replace(PLAIN.links[0], colour="red")]),
}


class Painter(Exact):
    supports: ClassVar = BASE_FIELDS | {"Request.colour", "Stage.colour", "Link.colour"}


class Undeclared(Method):
    def propose(self, request):
        return self.residual.cheapest(request)


def uses(folder, client):
    for name in method_names(*COMMANDS["place"]):
        yield f"place {name}", lambda scenario, name=name: chainplan.place(scenario, name)
    for name in [*method_names(*COMMANDS["simulate"]), Undeclared]:
        yield f"simulate {name}", lambda scenario, name=name: chainplan.simulate(scenario, name)
    for name in [*method_names(*ONLINE), Undeclared]:
        yield f"quote {name}", lambda scenario, name=name: chainplan.Engine(scenario, name).quote("r")
    for name in method_names("market"):
        yield f"market {name}", lambda scenario, name=name: trade(scenario, name)
    for name in method_names("federation"):
        for model in ("pooled", "placed"):
            yield (
                f"federate {name} {model}",
                lambda scenario, name=name, model=model: federate(scenario, name, model=model),
            )
    quote = chainplan.Engine(PLAIN).quote("r")
    yield "admit", lambda scenario: chainplan.Engine(scenario).admit(to_data(scenario.requests[0]), quote)
    yield "bound", lambda scenario: chainplan.simulate(scenario, Painter, bound=True)
    yield "mps", lambda scenario: write_mps(scenario, folder / "model.mps")
    yield "service", lambda scenario: (client.set_network(scenario), client.admit(scenario.requests[0]))


def main():
    answers = {}
    with tempfile.TemporaryDirectory() as folder, in_thread(PLAIN, Path(folder, "ledger.db")) as server:
        for name, use in uses(Path(folder), server.client):
            for part, scenario in PAINTED.items():
                try:
                    use(scenario)
                    answers[f"{name}, {part}"] = "accepted"
                except (chainplan.UnsupportedError, ServiceError) as error:
                    answers[f"{name}, {part}"] = str(error)
    declared = [len(chainplan.simulate(scenario, Painter).placements) for scenario in PAINTED.values()]
    print(json.dumps([answers, declared]))
