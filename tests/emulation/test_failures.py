"""Links and nodes go down in namespaces that these tests make, which have no link to anything else."""

import json

import pytest

from chainplan.emulation.namespaces import sandbox
from chainplan.emulation.network import EmulatedNetwork
from chainplan.emulation.observation import emulate, observe
from chainplan.formats.export import routes
from tests.cli.in_process import run
from tests.emulation.test_emulation import needs_namespaces, spell, ways
from tests.formats.export.cases import diamond, saved
from tests.formats.export.test_failover import steering

pytestmark = needs_namespaces


def delivered(result):
    return [each.delivered for each in result.requests]


@pytest.mark.parametrize(("failure", "version"), [("a-top", 6), ("top", 4)])
def test_packets_arrive_by_the_backup_only_once_the_failures_routes_are_applied(failure, version):
    links = {"a-top": {"a": "2001:db8::1", "top": "2001:db8::2"}} if version == 6 else {}
    normal, failed = (steering(diamond(), each, links=links) for each in (None, failure))
    with sandbox() as namespace:
        network = EmulatedNetwork(normal, namespace)
        network.apply(routes.scripts(normal))
        assert delivered(observe(normal, network)) == [3, 3, 3, 3, 3]
        network.fail(failed.failure)
        before = observe(failed, network)
        assert not before.matches and delivered(before) == [0, 0, 3, 3, 0]
        assert before.requests[0].observed.exit is None
        network.apply(routes.scripts(failed))
        after = observe(failed, network)
    assert after.matches and delivered(after) == [3, 3, 3, 3, 0]
    assert [spell(each.observed.steps) for each in after.requests[:2]] == [
        "a a-low:low fw@low ids@low low-z:z",
        "z low-z:low ids@low fw@low a-low:a",
    ]


def test_an_exposed_request_is_dropped_at_its_entry_and_the_normal_routes_restore_it():
    normal, failed = steering(diamond()), steering(diamond(), "z-tail")
    with sandbox() as namespace:
        network = EmulatedNetwork(normal, namespace)
        network.apply(routes.scripts(failed))
        assert ways(observe(failed, network))["far"] == "a"
        network.apply(routes.scripts(normal))
        assert observe(normal, network).matches


def test_a_failed_source_delivers_nothing():
    failed = steering(diamond(), "a")
    result = emulate(failed, routes.scripts(failed))
    assert result.matches and delivered(result) == [0] * 5


def test_the_command_moves_a_packed_flow_to_the_one_standby_instance(tmp_path):
    scenario, plan = diamond()
    files = saved(tmp_path, scenario | {"sharing": "packed"}, plan)
    done = run("emulate", *files, "--failure", "mid-z", "--json")
    assert done.returncode == 0, done.stderr
    shop = json.loads(done.stdout)["requests"][2]
    assert (shop["request"], shop["backup"], shop["delivered"]) == ("shop", True, 3)
    assert shop["observed"]["steps"][2] == {"node": "low", "function": "fw", "instance": "instance 0"}


def test_the_command_exits_1_if_the_normal_routes_stay(tmp_path):
    (tmp_path / "normal.sh").write_text(routes.script(steering(diamond())))
    done = run(
        "emulate", *saved(tmp_path, *diamond()), "--failure", "duct", "--routes", tmp_path / "normal.sh"
    )
    assert done.returncode == 1
    assert done.stdout.startswith("bank: DIFFERS, 0 of 3 packets delivered\n")
    assert "web: lost with no backup to take, 0 of 3" in done.stdout
    assert done.stdout.endswith(
        "With risk duct down: 0 delivered by a backup, 1 hit with no backup to take.\n"
    )
