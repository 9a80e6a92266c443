"""Traces small enough to work out by hand."""

from tests.support import build


def one_host(*requests, sharing="pooled", cpu=10, **extra):
    """Requests are (arrival, duration, rate). An instance takes 10 Mb/s, 5 to start and 1 a slot to run."""
    return build(
        sharing=sharing,
        nodes=[{"id": "a"}, {"id": "b", "capacity": {"cpu": cpu}}],
        links=[{"source": "a", "target": "b", "bandwidth": 100, "delay": 2, "price": 0.5}],
        functions=[{"id": "f", "demand": {"cpu": 1}, "throughput": 10, "setup_cost": 5, "run_cost": 1}],
        requests=[
            {"id": f"r{at}", "source": "a", "rate": rate, "chain": ["f"], "arrival": start, "duration": slots}
            for at, (start, slots, rate) in enumerate(requests)
        ],
        **extra,
    )
