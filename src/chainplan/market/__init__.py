"""Which provider wins which chain, and at what price."""

from chainplan.market.result import Audit, Bid, BlockingIndividual, BlockingPair, Deal, Outcome
from chainplan.market.solve import METHODS, trade

__all__ = ["METHODS", "Audit", "Bid", "BlockingIndividual", "BlockingPair", "Deal", "Outcome", "trade"]
