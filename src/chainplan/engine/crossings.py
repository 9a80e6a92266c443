"""What it takes and costs to cross a link, for traffic that may come back the same way."""

import math

from chainplan.engine.network import Network
from chainplan.engine.prices import Prices
from chainplan.engine.state import State
from chainplan.model import TOLERANCE
from chainplan.solving.arrays import Records
from chainplan.solving.jit import inlined


@inlined
def spare(net: Network, state: State, channel: int) -> float:
    return float(net.bandwidth[channel] + TOLERANCE - state.carried[channel].total)


@inlined
def load_on(channel: int, arc: Records, rate: float, back: float) -> float:
    """What crossing an arc puts on a channel."""
    return (rate if arc.channel == channel else 0.0) + (back if arc.back == channel else 0.0)


@inlined
def return_price(net: Network, prices: Prices, arc: Records, channel: int, back: float) -> float:
    """For return traffic on this channel of the arc's link. Its delay does not count."""
    return float(back * (net.cost_weight * arc.price + prices.link[channel])) if back else 0.0


@inlined
def crossing_price(
    net: Network, state: State, prices: Prices, arc: Records, backward: bool, rate: float, back: float
) -> float:
    """For crossing an arc, or its opposite. Infinite where there is no room."""
    channel, opposite = (arc.back, arc.channel) if backward else (arc.channel, arc.back)
    if (
        state.carried[channel].total + (rate + back if channel == opposite else rate)
        > net.bandwidth[channel] + TOLERANCE
    ):
        return math.inf
    if back and back > spare(net, state, opposite):
        return math.inf
    price = rate * (arc.unit + prices.link[channel]) + net.delay_weight * arc.delay
    return float(price + return_price(net, prices, arc, opposite, back))
