from contextlib import ExitStack, closing

import pytest

from chainplan.engine.reserves import compile_reserves
from chainplan.methods.engine import Engine
from chainplan.service.warming import warm_up
from tests.service.databases import PgBouncer, Postgres, postgres_binaries
from tests.service.forker import Forker
from tests.service.harness import Process, diamond, in_thread


@pytest.fixture(scope="session")
def postgres():
    if (binaries := postgres_binaries()) is None:
        pytest.skip("PostgreSQL's server is not installed (Debian: apt-get install postgresql)")
    with Postgres(binaries) as cluster:
        yield cluster


@pytest.fixture
def pgbouncer(postgres):
    if PgBouncer.program is None:
        pytest.skip("PgBouncer is not installed (Debian: apt-get install pgbouncer)")
    with PgBouncer(postgres) as pooler:
        yield pooler


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    """An empty database of each kind. A test may also ask for `pgbouncer`."""
    if request.param == "sqlite":
        return str(tmp_path / "ledger.db")
    if request.param == "pgbouncer":
        return request.getfixturevalue("pgbouncer").url
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture(scope="session")
def warm():
    warm_up(Engine)
    compile_reserves()


@pytest.fixture
def start(tmp_path, warm):
    """Starts servers in this process. By default they share one SQLite ledger."""
    with ExitStack() as stack:

        def start(scenario=None, location=tmp_path / "ledger.db", **options):
            return stack.enter_context(in_thread(scenario or diamond(), location, **options))

        yield start


@pytest.fixture(scope="session")
def forker():
    with closing(Forker()) as forker:
        yield forker


@pytest.fixture
def spawn(tmp_path, forker):
    """Starts `chainplan serve` processes, and does not wait for them."""
    processes = []

    def spawn(scenario, *options, **variables):
        scenario.save(tmp_path / "network.json")
        arguments = tmp_path / "network.json", "--port", 0, *options
        processes.append(Process(forker, tmp_path / f"{len(processes)}.log", *arguments, **variables))
        return processes[-1]

    yield spawn
    for process in processes:
        process.kill()
