from contextlib import ExitStack

import pytest

from chainplan.methods.engine import Engine
from chainplan.service.warming import warm_up
from tests.service.harness import Postgres, Process, diamond, in_thread, postgres_binaries


@pytest.fixture(scope="session")
def postgres():
    binaries = postgres_binaries()
    if binaries is None:
        pytest.skip("PostgreSQL's server is not installed (Debian: apt-get install postgresql)")
    cluster = Postgres(binaries)
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.remove()


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return str(tmp_path / "ledger.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def warm():
    warm_up(Engine)


@pytest.fixture
def start(tmp_path, warm):
    """Starts servers in this process. By default they share one SQLite ledger."""
    with ExitStack() as stack:

        def start(scenario=None, location=tmp_path / "ledger.db", **options):
            return stack.enter_context(in_thread(scenario or diamond(), location, **options))

        yield start


@pytest.fixture
def spawn(tmp_path):
    """Starts `chainplan serve` processes, and does not wait for them."""
    processes = []

    def spawn(scenario, *options, **more):
        scenario.save(tmp_path / "network.json")
        processes.append(Process(tmp_path / "network.json", *options, **more))
        return processes[-1]

    yield spawn
    for process in processes:
        process.kill()
