"""The operator that recombines."""

from chainplan.engine.routes import widened
from chainplan.planning.auto.parameters import SEARCH
from chainplan.planning.auto.recombination.neighbourhoods import Neighbourhoods
from chainplan.planning.auto.recombination.program import Recombination
from chainplan.planning.auto.worker import Worker


def recombine(worker: Worker, neighbourhoods: Neighbourhoods, length: float) -> float:
    """Solves one program around the best plan. Returns the share of the gap that this closes."""
    best, working, parameters = worker.best, worker.working, neighbourhoods.parameters
    rule = worker.rule_for(length, parameters.share)
    columns, free = neighbourhoods.next(best, worker.elite)
    if not free.any():
        return 0.0
    working.start_from(best.routes, best.placed & ~free)
    program = Recombination(worker.board, working.state, working.units, columns, best)
    chosen, solved, searches = program.solve(rule, int(worker.random.integers(2**31)), parameters)
    worker.other_work += searches / worker.batch.iteration
    neighbourhoods.adapt(solved)

    routes, placed = widened(best.routes, columns.routes.shape[1]).copy(), best.placed & ~free
    routes[columns.requests[chosen]] = widened(columns.routes[chosen], routes.shape[1])
    placed[columns.requests[chosen]] = True
    solution = working.start_from(routes, placed)
    # The routes come from different plans, so their packed instances may not go together.
    if worker.board.free_to_move and (worker.batch.net.packed or (placed & ~solution.placed).any()):
        repacked = worker.realise(worker.batch.hosts_in(routes), placed)
        solution = repacked if repacked.beats(solution) else solution
    return worker.polish(solution, SEARCH.short_polish)
