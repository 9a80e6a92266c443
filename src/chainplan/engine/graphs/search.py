"""The search for a graph. It is compiled only where there is a graph."""

import math

from chainplan.engine.dijkstra import pass_steps
from chainplan.engine.graphs.annealing import anneal
from chainplan.engine.graphs.bounds import prepare_legs
from chainplan.engine.graphs.branching import branch
from chainplan.engine.graphs.shape import read_graph
from chainplan.engine.graphs.space import GraphSpace, graph_space
from chainplan.engine.kernel import begin, conclude
from chainplan.engine.labels import STEP
from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.stages import price_stages
from chainplan.engine.state import State
from chainplan.engine.workload import Workload
from chainplan.engine.workspace import Workspace
from chainplan.solving.jit import addressable, inlined

_ANNEALING_STEPS = 1_000_000
"""Where branching is worth going on with, the annealing gets no more than this, or a quarter of the effort."""
_DIVES = 30
"""Branching goes on only if the effort allows this many descents."""


@inlined
def _settle(
    net: Network, state: State, prices: Prices, load: Workload, work: Workspace, graph: GraphSpace, steps: int
) -> float:
    """Branches briefly, which proves most small graphs. Then anneals for a good route, and branches again."""
    job, lower, graph.task[0].until = work.job[0], -math.inf, steps
    prepare_legs(net, state, prices, load, work, graph)
    descent = (graph.task[0].legs + job.length**2 // 2) * pass_steps(net)
    thorough = steps >= _DIVES * descent or job.length == 0
    until = min(steps // 4, 4 * descent) if steps >= 4 * descent else 0
    for turn in range(1 + thorough):
        lower = max(
            lower, branch(net, state, prices, load, work, graph, steps if turn else job.steps + until)
        )
        if lower >= job.best - job.best_slack:
            break
        if turn == 0 and job.length:
            share = min(steps // 4, _ANNEALING_STEPS, _DIVES * descent)
            anneal(
                net,
                state,
                prices,
                load,
                work,
                graph,
                job.steps + share if thorough else max(steps, job.steps + descent),
            )
    return lower


@addressable
def search_graph(
    net: Network,
    state: State,
    prices: Prices,
    load: Workload,
    index: int,
    work: Workspace,
    below: float,
    effort: int,
) -> int:
    """As `kernel.search`, for a graph."""
    job = work.job[0]
    begin(job, below)
    if not price_stages(net, state, prices, load, index, work):
        job.lower = math.inf
    elif effort == 0:
        job.lower = -math.inf
    else:
        graph = graph_space(work.graph_memory)
        read_graph(net, state, load, index, work, graph)
        job.lower = _settle(net, state, prices, load, work, graph, STEP * effort)
    return conclude(job)
