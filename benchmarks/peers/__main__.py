"""The same seeded traces through chainplan and its peers, all judged by chainplan's checker.

    python benchmarks/peers [--quick]

The first run installs each peer from PyPI in an environment of its own, under ~/.cache/chainplan-peers or
$CHAINPLAN_PEERS. The peers solve different problems, so chainplan meets each on that peer's own. The full
run takes over ten minutes, nearly all of it in Virne on 500 nodes.

Targets: 20 times Virne's speed, and no peer ahead in acceptance or, at equal acceptance, in cost. A method that
accepts more carries more load and must detour more, so cost is judged in a second replay, in which chainplan is
offered only the requests that the peer placed. An answer that fails the check counts as invalid, not accepted.
Times are CPU time for deciding and reserving, rejections included.
"""

import argparse
import math
import sys
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from statistics import fmean, median

sys.path.append(str(Path(__file__).resolve().parent.parent))

import workload
from common import VIRNE, Environment, machine
from judging import check, judge, run_ours

from chainplan.cli.shared import print_table

WARM_UP = 300
LOADS = {"light": 0.3, "heavy": 1.2}
NETWORKS = {"sndlib/germany50": 1000, "random:500": 3000}
QUICK_NETWORKS = {"sndlib/germany50": 300}


@dataclass(frozen=True)
class Peer:
    environment: Environment
    methods: tuple[str, ...]
    problem: str
    fields: dict[str, bool]
    least_speedup: float = 0


PEERS = {
    "virne": Peer(
        VIRNE,
        ("rw_rank_bfs", "pl_rank"),
        "free ends, no two stages on one node, no delay limit",
        {"spread": True},
        least_speedup=20,
    ),
    "sfcsim": Peer(
        Environment("SFCSim", "1.0.8", ("networkx==3.4.2", "numpy", "matplotlib", "ipython")),
        ("shortest_path",),
        "a source, a target and a delay limit",
        {"ends": True},
    ),
    "eclypse": Peer(
        Environment("eclypse", "0.9.1", ("aiofiles", "loguru", "networkx", "pandas")),
        ("best_fit",),
        "free ends, duplex links, no delay limit",
        {"duplex": True},
    ),
}


@dataclass(frozen=True)
class Score:
    method: str
    accepted: float
    invalid: int
    cost: float
    mean: float
    median: float
    setup: float


def score(scenario, asked, runs):
    """The runs side by side, on requests that all of them were asked."""
    count = len(asked)
    shared = [request for request in asked if all(request.id in run.valid for run in runs)]
    slots = sum(request.duration for request in shared)
    return [
        Score(
            run.method,
            sum(request.id in run.valid for request in asked) / count,
            sum(request.id in run.invalid for request in asked),
            check(scenario, (run.valid[request.id] for request in shared)).cost.total / (slots or math.nan),
            fmean(run.seconds[:count]),
            median(run.seconds[:count]),
            run.setup,
        )
        for run in runs
    ]


@dataclass
class Findings:
    replays: list = field(default_factory=list)
    rematches: list = field(default_factory=list)
    notes: list = field(default_factory=list)
    missed: list = field(default_factory=list)


def meet(name, trace, load, given, findings):
    """Adds the results of one peer on one trace."""
    peer, label = PEERS[name], (len(trace["cpu"]), load)
    scenario = workload.scenario(trace, **peer.fields)
    if given.save:
        given.save.mkdir(parents=True, exist_ok=True)
        scenario.save(given.save / f"{name}-{label[0]}-{load}.json")
    for method in given.methods:
        run_ours(scenario, method, scenario.requests[:WARM_UP])
    ours = [run_ours(scenario, method, scenario.requests) for method in given.methods]
    script, blocks, missed = Path(__file__).with_name(f"with_{name}.py"), {}, []
    for method in peer.methods:
        result = peer.environment.run(script, trace | {"method": method, "patience": given.patience})
        run = judge(scenario, scenario.requests, method, result)
        blocks.setdefault(len(run.seconds), []).append(run)
        placed = [request for request in scenario.requests if request.id in run.valid]
        for own in given.methods:
            mine, theirs = score(scenario, placed, [run_ours(scenario, own, placed), run])
            figures = (len(placed), round(mine.accepted * len(placed)), theirs.cost, mine.cost)
            findings.rematches.append((*label, method, own, *figures))
            if mine.cost > theirs.cost * (1 + 1e-9):
                missed.append(f"{mine.method} costs {mine.cost / theirs.cost - 1:.2%} more than {method}")
    for count, runs in blocks.items():
        if count < len(scenario.requests):
            methods = " and ".join(run.method for run in runs)
            findings.notes.append(
                f"{label[0]} nodes, {load}: {methods} reached {count:,} of {len(scenario.requests):,} requests "
                f"in {given.patience:g} s, so the load may not have built up"
            )
        scores = score(scenario, scenario.requests[:count], ours + runs)
        for each in scores:
            figures = (100 * each.accepted, each.invalid, each.cost, 1e6 * each.median, 1e6 * each.mean)
            figures += (each.mean / scores[0].mean, 1e3 * each.setup)
            findings.replays.append((*label, count, each.method, *figures))
        for mine, theirs in product(scores[: len(ours)], scores[len(ours) :]):
            if mine.accepted < theirs.accepted:
                missed.append(
                    f"{mine.method} accepts {mine.accepted:.1%}, {theirs.method} {theirs.accepted:.1%}"
                )
            if (speedup := theirs.mean / mine.mean) < peer.least_speedup:
                missed.append(f"{mine.method} is only {speedup:.1f} times as fast as {theirs.method}")
    findings.missed += [f"{label[0]} nodes, {load}: {line}" for line in missed]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a short trace on 50 nodes")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--methods", nargs="+", default=["exact", "priced"], help="chainplan's")
    parser.add_argument("--topology", help="in place of the networks of 50 and 500 nodes")
    parser.add_argument("--requests", type=int, help="in each trace")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--patience",
        type=float,
        default=120,
        help="CPU seconds for a peer on one trace; all are then compared on the requests that it reached",
    )
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep the scenarios here")
    given = parser.parse_args()
    networks = {given.topology: 1000} if given.topology else QUICK_NETWORKS if given.quick else NETWORKS
    traces = [
        (load, workload.draw(topology, given.requests or count, share, given.seed))
        for topology, count in networks.items()
        for load, share in LOADS.items()
    ]
    print(machine())
    print(", ".join(f"{load} load asks for {share:.0%} of all cpu" for load, share in LOADS.items()))
    print("cost: per request and slot, of the requests that all methods in the comparison placed")
    print("time: the mean, as a multiple of that in the comparison's first row")
    missed = []
    for name in given.peers:
        findings = Findings()
        for load, trace in traces:
            meet(name, trace, load, given, findings)
        print(f"\n{PEERS[name].environment}: {PEERS[name].problem}")
        headers = ("nodes", "load", "requests", "method", "% accepted", "invalid", "cost")
        print_table((*headers, "median µs", "mean µs", "time", "setup ms"), findings.replays)
        for note in findings.notes:
            print(note)
        print("At equal acceptance, where chainplan is offered only what the peer placed:")
        headers = (
            "nodes",
            "load",
            "peer",
            "chainplan",
            "peer placed",
            "we placed",
            "peer's cost",
            "our cost",
        )
        print_table(headers, findings.rematches)
        sys.stdout.flush()
        missed += findings.missed
    print(f"\ntargets {'MISSED' if missed else 'met'}{' at this small size' * given.quick}")
    for line in missed:
        print(f"  {line}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
