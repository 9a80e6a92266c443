"""What a paper's file declares: experiments, each with its trials, plots and claims."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from chainplan.experiments.compare import Comparison, Trial, Variant
from chainplan.experiments.compare.trials import Measures
from chainplan.experiments.presets.topology import network
from chainplan.experiments.reproduce.claims import Claim, Finding
from chainplan.experiments.reproduce.samples import Samples, Table
from chainplan.model import InputError, Scenario

_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Settings:
    """How much to run, and on which networks."""

    quick: bool
    seeds: int
    time_limit: float
    topologies: Path | None = None

    def size(self, full: _T, quick: _T) -> _T:
        return quick if self.quick else full

    def network(self, name: str) -> Scenario:
        """A network of the Topology Zoo: its own file if a folder was given, or else topohub's copy."""
        if self.topologies is None:
            return network(f"topozoo/{name}")
        for suffix in (".graphml", ".gml"):
            if (file := self.topologies / f"{name}{suffix}").is_file():
                return network(file)
        raise InputError(f"it has neither {name}.graphml nor {name}.gml", file=str(self.topologies))

    def trials(
        self,
        task: Callable[..., Measures],
        variants: Iterable[Variant],
        point: Mapping[str, float] | None = None,
        **arguments: Any,
    ) -> list[Trial]:
        """`task(variant, seed, **arguments)` for each variant and seed."""
        return [
            Trial(task, {"variant": variant, "seed": seed, **arguments}, variant.label, seed, point or {})
            for variant in variants
            for seed in range(self.seeds)
        ]


class Plot(NamedTuple):
    """One panel of a figure."""

    title: str
    x_label: str
    lines: Mapping[str, Samples]
    scale: Literal["linear", "log", "percent"] = "linear"


class Experiment(NamedTuple):
    """An experiment gets a figure and a CSV file."""

    name: str
    title: str
    setup: str
    """What was run, and our readings."""
    trials: Sequence[Trial]
    plots: Callable[[Table], Sequence[Plot]]
    claims: Sequence[Claim] = ()


class Paper(NamedTuple):
    citation: str
    experiments: Callable[[Settings], Sequence[Experiment]]


class Reproduction(NamedTuple):
    """An experiment that was run."""

    paper: str
    citation: str
    experiment: Experiment
    comparison: Comparison
    findings: Sequence[Finding]

    @property
    def name(self) -> str:
        """The stem of its files."""
        return f"{self.paper}-{self.experiment.name}"

    def claims(self) -> Iterator[dict[str, Any]]:
        """Its findings as plain data, all with the same keys."""
        for finding in self.findings:
            claim, measured, to_bound = finding.claim, finding.measured, finding.to_bound
            yield {
                "paper": self.paper,
                "experiment": self.experiment.name,
                "kind": "headline" if claim.headline else "other" if claim.test else "ours",
                "claim": claim.text,
                "stated": claim.stated or None,
                "verdict": finding.verdict,
                **{name: getattr(measured, name, None) for name in ("seeds", "mean", "low", "high")},
                **{f"to_bound_{name}": getattr(to_bound, name, None) for name in ("mean", "low", "high")},
            }


def describe(name: str, topology: Scenario) -> str:
    """Sizes differ between topohub and the Zoo's files, so they are always said."""
    return f"{name} ({len(topology.nodes)} nodes, {len(topology.links)} links)"
