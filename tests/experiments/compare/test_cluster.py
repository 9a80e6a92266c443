import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from chainplan import ChainplanError, InputError, stress
from chainplan.experiments.compare import Trial, run_trials, trials_for
from tests.experiments.compare.tasks import misbehave, stall_once, wait_for
from tests.stress.cases import diamond
from tests.support import ROOT

distributed = pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path):
    """Starts `dask` commands on loopback, and returns their processes."""
    started = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += [
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            str(tmp_path / "scheduler.json"),
        ]
        with (tmp_path / f"dask-{len(started)}.log").open("w") as log:
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=log, stderr=log))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def table(comparison):
    timings = ("seconds", "decision_ms", "decision_ms_p99")
    return [
        (
            each.point,
            each.method,
            each.seed,
            each.status,
            [m for m in each.measures if m.metric not in timings],
        )
        for each in comparison.results
    ]


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_cluster_gives_the_local_table_even_when_a_worker_is_killed(dask, tmp_path, caplog):
    scheduler = dask("scheduler", "--port", "0")
    options = ("--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path))
    workers = {each.pid: each for each in (dask("worker", *options), dask("worker", *options))}
    parameters = {"topology": "random:10", "arrivals": "wave"}
    trials = trials_for(
        "sfc-ceb", ["exact", "random"], seeds=3, parameters=parameters, sweep={"requests": [10, 20]}
    )
    trials.append(Trial(misbehave, {"how": "refuse"}, "refuses"))
    local = table(run_trials(trials, workers=0))
    assert [row[3] for row in local] == ["ok"] * 12 + ["refused"]

    file = tmp_path / "scheduler.json"
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    assert table(run_trials(trials, scheduler=address)) == local
    assert stress(*diamond(), scheduler=address) == stress(*diamond(), workers=0)

    def stalled_run(flag, others):
        stall = Trial(stall_once, {"flag": str(flag)}, "stalls")
        run = background.submit(run_trials, [stall, *others], scheduler=address)
        wait_for(flag.exists)
        return run, *map(int, flag.read_text().split())

    background = ThreadPoolExecutor(1)
    run, child, worker = stalled_run(tmp_path / "first", trials)
    workers[worker].kill()
    assert table(run.result(120)) == [({}, "stalls", 0, "ok", [("done", None, 1)]), *local]
    assert "has left; its trials go to the others" in caplog.text
    wait_for(lambda: gone(child))

    run, _, _ = stalled_run(tmp_path / "second", [])
    scheduler.kill()
    with pytest.raises(ChainplanError, match="lost the scheduler"):
        run.result(120)


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr("chainplan.solving.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach"):
            run_trials(
                [Trial(misbehave, {"how": "raise"}, "m")], scheduler=f"127.0.0.1:{reserved.getsockname()[1]}"
            )
