"""cspy's labelling on layered graphs, for quote.py, under each of its settings. Only the search is timed."""

import json
import sys
import time
from pathlib import Path

import networkx as nx
from cspy import BiDirectional

SETTINGS = [(direction, pruned) for direction in ("both", "forward", "backward") for pruned in (False, True)]
NUDGE = 1e-8
"""Searching backward, cspy misses the optimum unless every arc takes some of the resource."""


def search(arcs, limit, direction, pruned):
    graph = nx.DiGraph(n_res=1)
    graph.add_edges_from((a, b, {"weight": cost, "res_cost": [delay + NUDGE]}) for a, b, cost, delay in arcs)
    solver = BiDirectional(graph, [limit], [0.0], direction=direction, elementary=False)
    # The constructor's own argument can only switch this off.
    solver.bidirectional_cpp.setBoundsPruning(pruned)
    began = time.process_time()
    solver.run()
    return time.process_time() - began, solver.path


if __name__ == "__main__":
    asked, answered = map(Path, sys.argv[1:])
    graphs = json.loads(asked.read_text())
    results = {
        f"{direction}{', bounds pruning' * pruned}": [search(*graph, direction, pruned) for graph in graphs]
        for direction, pruned in SETTINGS
    }
    answered.write_text(json.dumps(results))
