import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# Numba checks no bounds by itself. Processes that the tests start inherit this.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="One case of each test that tests/slow.txt does not name."
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    lines = Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines()
    slow = {f"tests/{line}" for line in lines}
    chosen = {}
    for item in items:
        test = item.nodeid.partition("[")[0]
        if slow.isdisjoint((test, test.partition("::")[0])):
            chosen.setdefault(test, item)
    kept = set(chosen.values())
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = chosen.values()
