"""The two heuristics of Tai and Yen. Both rank by coalition values, so two federations may count one chain.

Each returns a structure, and whether it ran to its end on proven values.
"""

import math
import random

from chainplan.federation.economy import Economy, Structure, Values, coalition_of
from chainplan.federation.options import Annealing, Greedy
from chainplan.federation.structures import destinations, distinct_coalitions, moved, realise
from chainplan.solving.stopping import StopRule

_PATIENCE = 8
"""One coalition may take this many times its even share of the time, since most take far less."""


_SCALE = 0.05
"""The default money per degree, as a share of the current structure's summed values."""


def greedy(economy: Economy, options: Greedy, deadline: StopRule) -> tuple[Structure, bool]:
    """Takes the coalition of the highest value / size^(1/epsilon), until no provider is left."""
    values = Values(economy)
    coalitions = sorted(distinct_coalitions(economy.kinds)[1:], key=int.bit_count)
    ranks = {}
    for at, coalition in enumerate(coalitions):
        if coalition.bit_count() > 1 and not deadline.left:
            break
        value = values(coalition, deadline.share(min(0.5, _PATIENCE / (len(coalitions) - at))))
        # Rounding leaves ties to the smaller coalition, whatever the order in which sums were taken.
        ranks[coalition] = float(f"{value / coalition.bit_count() ** (1 / options.epsilon):.11e}")
    kinds = [coalition_of(kind) for kind in economy.kinds]
    free, chosen = [len(kind) for kind in economy.kinds], []
    for coalition in sorted(ranks, key=lambda each: -ranks[each]):
        needs = [(coalition & kind).bit_count() for kind in kinds]
        while all(need <= left for need, left in zip(needs, free, strict=True)):
            free = [left - need for need, left in zip(needs, free, strict=True)]
            chosen.append(coalition)
    return realise(economy.kinds, chosen), values.proven and len(ranks) == len(coalitions)


def annealing(economy: Economy, options: Annealing, seed: int, deadline: StopRule) -> tuple[Structure, bool]:
    """Moves one provider at a time from a random structure, and returns the structure on which it ends."""
    values, draw, count = Values(economy), random.Random(seed), len(economy.providers)

    def energy(structure: Structure) -> float:
        return sum(values(coalition, deadline.share(1 / _PATIENCE)) for coalition in structure)

    labels = [draw.randrange(count) for _ in range(count)]
    structure = tuple(
        coalition_of(p for p in range(count) if labels[p] == label) for label in sorted(set(labels))
    )
    current, temperature = energy(structure), options.initial_temperature
    while temperature > options.final_temperature and count > 1:
        if not deadline.left:
            return structure, False
        provider = draw.randrange(count)
        neighbour = moved(structure, provider, draw.choice(destinations(structure, provider)))
        offered = energy(neighbour)
        scale = options.scale or _SCALE * current
        if offered >= current + scale * temperature * math.log(1.0 - draw.random()):
            structure, current = neighbour, offered
        temperature *= options.cooling
    return structure, values.proven
