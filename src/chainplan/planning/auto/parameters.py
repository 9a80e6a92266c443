"""The constants of `auto`. They affect how good a plan and a bound get, and never whether they are valid.

An iteration is about the work of one search for every request. A temperature is a share of one stage's part of the
objective. The values were chosen on generated workloads.
"""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class AscentParameters:
    """One iteration of the ascent. Steps and temperatures are multiples of the step size in force."""

    momentum: float = 0.85
    """The weight of earlier iterations in the direction in which a multiplier moves."""
    memory: float = 0.08
    """The weight of the latest iteration in the averages that make the relaxation's fractional answer."""
    smoothing: float = 0.15
    """The temperature of a request's choice among its routes."""
    pool_smoothing: float = 0.3
    """The temperature of a pool's choice among its counts."""
    bid_step: float = 2.0
    load_step: float = 2.5
    limit_step: float = 1.5
    row_step: float = 0.5
    large: float = 0.1
    """The share of an instance from which a pool may not split a stage."""
    unit_smoothing: float = 1.0
    """The temperature of a host's choice of whether to buy."""


@dataclass(frozen=True)
class RootParameters:
    """The ascent before any branching. A round is some iterations and then a pricing of every request."""

    first_step: float = 0.04
    largest_step: float = 0.25
    last_step: float = 0.012
    rise: float = 0.005
    """While a round raises the bound by this share, the step grows by `growth`. Otherwise it shrinks by `shrink`."""
    growth: float = 1.3
    shrink: float = 0.9
    second_run: float = 0.08
    """If the ascent has taken less than this share of what it may, it runs again from the largest step."""
    fewest_iterations: int = 15
    most_iterations: int = 50
    share: float = 0.35
    """The most of the run that it may take."""
    columns: int = 200_000
    """The routes to keep for all requests together, within these limits for each."""
    fewest_slots: int = 6
    most_slots: int = 48
    compact_from: int = 20_000
    """The number of entries from which unused ones are dropped."""
    alternatives: int = 4
    """The next best routes to find for each request at the end, for recombination, and in a round after one whose
    estimate was above its proven bound by the share `lacking`."""
    lacking: float = 0.06


@dataclass(frozen=True)
class TreeParameters:
    """Branch and bound."""

    step: float = 0.12
    """A node's first step size, which shrinks by `shrink` in each of its rounds of `iterations`."""
    shrink: float = 0.4
    rounds: int = 3
    iterations: int = 35
    most_rounds: int = 6
    slack: float = 0.05
    """A node gets more rounds while its proven bound is this share of its gap below its estimate."""
    whole: float = 0.1
    """A count this close to a whole number is not branched on."""
    optimism: float = 1.0
    """The gain expected of a count that has not been tried, as a multiple of the mean."""
    breadth: float = -1.0
    prior: float = 0.5
    """How many trials that expectation counts as."""
    memory: float = 3e8
    """The bytes of multipliers to keep for open nodes. Beyond it, nodes share their parents'."""


@dataclass(frozen=True)
class DiveParameters:
    """Rounding the relaxation."""

    step: float = 0.06
    iterations: int = 20
    most_steps: int = 60
    whole: float = 0.08
    """A count this close to a whole number is taken to be that number."""
    sure: float = 0.9
    """Every count with this fraction is rounded up at once."""
    sliver: float = 0.15
    """A proposal buys no unit of which it needs less than this."""
    batch: float = 0.25
    """The share of all other fractions that one step rounds up."""
    share: float = 0.4
    """The most of the time left that a dive may take."""
    noise: float = 0.6
    """The most that is added at random to a fraction when choosing, after the first dive."""


@dataclass(frozen=True)
class LnsParameters:
    """Large neighbourhood search."""

    most_taken_out: int = 1_000
    even_share: float = 0.4
    """The share of the work that is divided evenly among the moves. The rest goes by their success."""
    memory: float = 30.0
    """The iterations over which a move's success fades."""
    cooling: float = 0.02
    """The last temperature over the first."""
    move_price: float = 1e-6
    """The penalty for leaving a previous placement, as a temperature."""


@dataclass(frozen=True)
class Schedule:
    """One annealing run. A pair is a value's first and last, between which it changes geometrically."""

    temperature: tuple[float, float]
    steepness: tuple[float, float]
    """Of the ramps that stand in for an instance's step in cost."""
    floor: tuple[float, float] = (0.04, 2.0)
    """The least penalty for a unit over a node's capacity, as a share of the mean cost of a unit."""
    stiffness: tuple[float, float] = (0.12, 6.0)
    """How much a typical instance raises the price of a node's resource, in the same terms."""
    leniency: float = 1.0
    """At first, how fast a penalty falls while its capacity is kept, relative to how fast it rises."""
    draws: int = 2
    """How many stages are looked at for an exchange."""
    price_step: float = 0.005
    """How fast the price of a node's resource follows its use."""


@dataclass(frozen=True)
class RecombineParameters:
    """Recombination by HiGHS."""

    columns: int
    """The first program's routes. Later ones grow or shrink by `growth`, as HiGHS does or does not finish."""
    fewest_columns: int
    share: float
    """The most of a timed run that one program may take."""
    options: Mapping[str, object]
    most_columns: int = 6_000
    growth: float = 1.2
    routes_per_request: int = 4
    searches_per_column: float = 10.0
    searches_per_pivot: float = 2.0
    """These two turn HiGHS's work into iterations."""


_QUICKLY = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
}
_NO_HEURISTICS = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}


@dataclass(frozen=True)
class SearchParameters:
    """How workers spend a run."""

    fresh: Schedule = Schedule((0.13, 0.022), (1.0, 100.0), floor=(0.5, 5.0))
    rounded: Schedule = Schedule((0.022, 0.004), (3.0, 120.0))
    """From a rounded relaxation, whose instances are taken as paid for."""
    oscillating: Schedule = Schedule(
        (0.009, 0.0007), (5.0, 120.0), (0.015, 0.5), (0.025, 6.0), 2.0, 10, 0.002
    )
    """The same for full nodes: it is nearly cold, and the rise and fall of their penalties drives the search."""
    paired: Schedule = Schedule((0.12, 0.02), (1.0, 20.0), floor=(2.0, 20.0))
    """For working and backup hosts together."""
    paired_share: float = 0.15
    """The most of a timed run that one such run may take, which is doubled where there are many stages."""
    heats: tuple[float, ...] = (0.02, 0.15, 0.6)
    """The first temperatures of the neighbourhood searches."""
    polish: float = 0.02
    """The same for the search that follows annealing or rounding."""
    short_polish: float = 4.0
    """Its iterations, where little has changed."""
    promising: float = 1.5
    """A new plan is polished if it is worse than the best by less than this multiple of the gap."""
    first_weight: float = 0.8
    """In one of the first two plans, the part of an instance's cost that is charged by load."""
    few_stages: float = 1_000
    """With fewer stages than this, annealing starts hotter and runs shorter."""
    first_length: float = 30.0
    """An operator's first iterations. Each use is longer by `growth`."""
    growth: float = 1.3
    rounding_length: float = 120.0
    longest: float = 0.08
    """The most of a timed run that one use of an operator may take, unless the scenario needs more."""
    even_share: float = 0.6
    """The share of a worker's effort that goes by fixed weights. The rest goes by success."""
    fading: float = 0.75
    """What each use of an operator leaves of its earlier record."""
    elite: int = 8
    """The recent plans whose routes a worker keeps for recombination."""
    hopeful: float = 0.4
    """The share of a run after which the bound stops assuming that requests left out will find room."""
    last_ascent: float = 0.12
    """Under overload, the share of a run that is kept for bounding the requests that it ends with."""
    milp_columns: int = 8_000
    """The largest arc-flow model that is given to HiGHS, for `milp_seconds` and then ever longer."""
    milp_seconds: float = 0.4
    first_round: float = 8.0
    """In a run limited by iterations, workers meet after this many, and then ever less often."""


ASCENT, ROOT, TREE, DIVE = AscentParameters(), RootParameters(), TreeParameters(), DiveParameters()
LNS, SEARCH = LnsParameters(), SearchParameters()
FEW_ROUTES = RecombineParameters(120, 50, 0.02, _QUICKLY | _NO_HEURISTICS | {"mip_max_nodes": 1_000})
MANY_ROUTES = RecombineParameters(500, 400, 0.08, _QUICKLY | {"mip_max_nodes": 200})
