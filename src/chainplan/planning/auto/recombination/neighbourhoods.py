"""Chooses which requests a recombination may change, and the routes that each may take."""

from collections.abc import Iterable

import numpy as np

from chainplan.engine.routes import spelling, widened
from chainplan.planning.auto.board import Board
from chainplan.planning.auto.parameters import RecombineParameters
from chainplan.planning.auto.solution import Columns, PreviousPlan, Solution
from chainplan.solving.arrays import Mask


class Neighbourhoods:
    """The routes come from the latest dives and from the worker's recent plans."""

    def __init__(self, board: Board, random: np.random.Generator, parameters: RecombineParameters) -> None:
        self._board, self._batch, self._random, self.parameters = board, board.batch, random, parameters
        self._size = float(parameters.columns)

    def adapt(self, solved: bool) -> None:
        """Grows the next program if HiGHS finished this one, and shrinks it otherwise."""
        size = self._size * self.parameters.growth ** (1 if solved else -1)
        self._size = min(max(size, self.parameters.fewest_columns), self.parameters.most_columns)

    def next(self, best: Solution, elite: Iterable[Solution]) -> tuple[Columns, Mask]:
        """The columns, of which the best plan's own come first, and which requests have any."""
        board, random, allowed = self._board, self._random, self._allowed(best)
        parts = [proposal.columns for _, proposal in board.proposals[-1 - int(random.integers(2)) :]]
        parts += [_columns(each, each.placed) for each in elite]
        parts += [_columns(best, ~best.placed & board.standalone.found)]
        if board.earlier is not None:
            parts.append(_columns(board.earlier, board.kept))
        width = max(best.routes.shape[1], *(part.routes.shape[1] for part in parts))
        parts = [part.of(allowed) for part in parts]
        requests, regrets = (
            np.concatenate([part.requests for part in parts]),
            np.concatenate([part.regrets for part in parts]),
        )
        routes = np.concatenate([widened(part.routes, width) for part in parts])
        keys = (regrets + 0.01 * best.scale(self._batch) * random.random(len(regrets))) * (
            1 + random.random(len(regrets))
        )

        seen, rows, free = set(), [], np.zeros(self._batch.size, np.bool_)
        room = self._size
        for at in np.argsort(keys, kind="stable").tolist():
            request = int(requests[at])
            key = request, spelling(routes[at])
            if key not in seen and not (best.placed[request] and key[1] == spelling(best.routes[request])):
                seen.add(key)
                rows.append(at)
                room -= 2 - free[request]
                free[request] = True
                if room <= 0:
                    break
        own = np.flatnonzero(free & best.placed)
        routes = np.concatenate([widened(best.routes[own], width), routes[rows]])
        return Columns(np.concatenate([own, requests[rows]]), routes, np.zeros(len(routes))), free

    def _allowed(self, best: Solution) -> Mask:
        """Everyone, or the users of some hosts: any, or near ones, perhaps for one function only."""
        board, batch, random = self._board, self._batch, self._random
        movable = (
            ~board.kept if board.earlier and board.earlier.max_moves == 0 else np.ones(batch.size, np.bool_)
        )
        wanted = self._size / self.parameters.routes_per_request
        if (
            wanted >= batch.size
            or len(batch.owner) == 0
            or (batch.size < 4 * self._size and random.random() < 0.4)
        ):
            return movable
        hosts, functions = batch.hosts_in(best.routes), batch.load.stages["function"]
        seed = int(random.integers(len(hosts)))
        keys = random.random(len(batch.net.hosts))
        if random.random() < 0.7:
            keys = batch.host_distances(int(hosts[seed])) * (1 + keys) + 1e-9 * keys
        keys = np.argsort(np.argsort(keys))[hosts] + random.random(len(hosts))
        if batch.shared[functions[seed]] and random.random() < 0.5:
            keys += len(batch.net.hosts) * (functions != functions[seed])
        by_request = np.where(best.placed, np.inf, random.random(batch.size) * 3)
        np.minimum.at(by_request, batch.owner, keys)
        allowed = np.zeros(batch.size, np.bool_)
        allowed[np.argsort(np.where(movable, by_request, np.inf), kind="stable")[: int(wanted)]] = True
        return allowed & movable


def _columns(plan: Solution | PreviousPlan, chosen: Mask) -> Columns:
    return Columns(np.flatnonzero(chosen), plan.routes[chosen], np.zeros(chosen.sum()))
