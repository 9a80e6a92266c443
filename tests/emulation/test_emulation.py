"""Packets here go only between namespaces that these tests make, which have no link to anything else."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from chainplan.emulation import emulate
from chainplan.emulation.namespaces import EmulationError, obstacle, sandbox
from chainplan.emulation.network import EmulatedNetwork
from chainplan.emulation.observation import observe
from chainplan.formats.export import routes
from chainplan.formats.export.addressing import Addressing
from chainplan.formats.export.paths import Instance
from chainplan.formats.export.steering import steer
from chainplan.model import CheckError, parse
from tests import support
from tests.cli.in_process import run
from tests.formats.export.cases import AWKWARD, awkward, models, placed, saved, services, tangle

OBSTACLE = obstacle()
needs_namespaces = pytest.mark.skipif(OBSTACLE is not None, reason=str(OBSTACLE))

PLANNED = {
    "back": "a a-b:b b-c:c fw@c b-c:b a-b:a ids@a a-b:b b-c:c",
    "sharer": "b b-c:c fw@c lower:d",
    "twice": "d upper:c fw@c ids@c fw@c lower:d",
    "loop": "a ids@a a-b:b ids@b a-b:a",
    "plain": "a a-b:b",
    "still": "a",
}


def steering(case, **addressing):
    return steer(*models(*case), parse(Addressing, addressing))


def spell(steps):
    marks = {"link": ":", "function": "@"}
    return " ".join(
        "".join(step[key] + marks[key] for key in marks if key in step) + step["node"] for step in steps
    )


def ways(result):
    return {each.request: spell(each.observed.steps) for each in result.requests}


def strays(result):
    assert not result.matches
    return {
        each.request: (spell(each.observed.steps), each.observed.exit)
        for each in result.requests
        if not each.matches
    }


def sharer():
    """The tangle's network with one request, b to d through the firewall."""
    return tangle()[0], {"placements": [placed("sharer", "b c", ("c d", "lower"))]}


STATE = "ip -o link; for v in -4 -6; do ip $v route show table all; ip $v rule; done; nft -s list ruleset"


def host_state():
    command = f"PATH=$PATH:/usr/sbin:/sbin; {STATE}; ip netns; grep -r . /proc/sys/net/ipv4/conf"
    return subprocess.run(["sh", "-ec", command], capture_output=True, check=True).stdout


def holders(namespace, pid):
    """The threads of a process that are in a namespace, and its descriptors that keep it open."""
    process, found = Path("/proc", str(pid)), []
    for link in (*process.glob("task/*/ns/net"), *process.glob("fd/*")):
        with suppress(OSError):
            if str(link.readlink()) == namespace:
                found.append(link)
    return found


@needs_namespaces
def test_packets_follow_every_awkward_route_and_the_host_is_untouched(tmp_path):
    before = host_state()
    done = run("emulate", *saved(tmp_path, *tangle()), "--json")
    assert done.returncode == 0, done.stderr
    requests = json.loads(done.stdout)["requests"]
    assert {each["request"]: spell(each["observed"]["steps"]) for each in requests} == PLANNED
    assert [each["observed"]["exit"] for each in requests] == list("cddaba")
    assert all(each["matches"] and each["delivered"] == each["sent"] == 3 for each in requests)
    assert host_state() == before


@needs_namespaces
def test_real_matches_over_ipv4_and_ipv6_under_a_strict_reverse_path_filter():
    web = {"source": "192.0.2.0/24", "destination": "198.51.100.0/24"}
    planned = steering(
        tangle(),
        flows={
            "back": {**web, "protocol": "tcp", "destination_port": "80-89"},
            "sharer": {**web, "protocol": "TCP", "destination_port": 90, "source_port": "1024-65535"},
            "twice": {"destination": "2001:db8:1::/48", "protocol": "icmp"},
            "loop": {"source": "::/0", "protocol": "udp", "interface": "eth0.7"},
            "plain": {**web, "protocol": "icmp"},
        },
        nodes={"a": "203.0.113.11", "b": "203.0.113.12", "c": "203.0.113.13"},
        links={"upper": {"c": "2001:db8::a", "d": "2001:db8::b"}},
    )
    with sandbox() as namespace:
        network = EmulatedNetwork(planned, namespace)
        for node in network.nodes.values():
            node.configure({"ipv4/conf/all/rp_filter": 1, "ipv4/conf/default/rp_filter": 1})
            # The edges stand for the operator's own interfaces, which are not the script's to set.
            node.configure({"ipv4/conf/cp-edge/rp_filter": 2})
            node.ip(["address add 203.0.113.99 dev cp-edge"])
        network.apply(routes.scripts(planned))
        result = observe(planned, network)
    assert result.matches
    assert ways(result) == PLANNED


@needs_namespaces
def test_awkward_ids_reach_the_kernel_as_text(tmp_path):
    files = saved(tmp_path, *awkward(AWKWARD[-6:]))
    run("export", "routes", *files, "-o", tmp_path / "routes.sh")
    done = run("emulate", *files, "--routes", tmp_path / "routes.sh", cwd=tmp_path)
    assert done.stdout.endswith("6 of 6 requests went as planned.\n"), done.stderr
    assert not (tmp_path / "made").exists()


@needs_namespaces
def test_a_script_edited_to_skip_the_firewall_exits_1(tmp_path):
    files = saved(tmp_path, *sharer())
    run("export", "routes", *files, "--folder", tmp_path)
    script = tmp_path / "c.routes.sh"
    to_firewall, onward = re.findall("mark set (0xc7[0-9a-f]{6})", script.read_text())
    script.write_text(script.read_text().replace(f"set {to_firewall}", f"set {onward}"))
    done = run("emulate", *files, "--routes", tmp_path)
    assert done.returncode == 1
    assert done.stdout.splitlines()[:3] == [
        "sharer: DIFFERS, 3 of 3 packets delivered",
        "  planned   b > c [fw, pool] > d (by lower)",
        "  observed  b > c > d (by lower)",
    ]


@needs_namespaces
def test_the_wrong_one_of_two_parallel_links_is_caught():
    planned = steering(tangle())
    scripts = routes.scripts(planned)
    marks = {port.to.id: f"set 0xc7{port.number:06x}" for port in planned.ports("d")}
    scripts["c"] = scripts["c"].replace(marks["lower"], marks["upper"])
    assert strays(emulate(planned, scripts)) == {
        "sharer": ("b b-c:c fw@c upper:d", None),
        "twice": ("d upper:c fw@c ids@c fw@c upper:d", None),
    }


@needs_namespaces
def test_a_match_narrower_than_the_flow_is_caught():
    planned = steering(
        sharer(), flows={"sharer": {"source": "192.0.2.1", "protocol": "udp", "source_port": "5-9"}}
    )
    scripts = routes.scripts(planned)
    scripts["b"] = scripts["b"].replace("sport 5-9", "sport 5-8")
    result = emulate(planned, scripts)
    assert strays(result) == {"sharer": ("b", "b")}
    assert result.requests[0].delivered == 2


@needs_namespaces
def test_a_forwarding_loop_is_caught():
    planned = steering(sharer())
    scripts = routes.scripts(planned)
    to_firewall, onward = re.findall("mark set (0xc7[0-9a-f]{6})", scripts["c"])
    scripts["c"] = scripts["c"].replace(f"set {onward}", f"set {to_firewall}")
    way, left = strays(emulate(planned, scripts))["sharer"]
    assert way.count("fw@c") > 100 and left is None


@needs_namespaces
def test_apply_again_replan_lose_a_function_and_remove():
    planned, earlier = steering(sharer()), steering(tangle())
    with sandbox() as namespace:
        network = EmulatedNetwork(planned, namespace)
        node = network.nodes["c"]
        node.ip(["rule add priority 1000 fwmark 7 table 7"])
        node.run(["nft", "add table inet theirs"])

        def state():
            # Link-local IPv6 routes come in their own time.
            lines = node.run(["sh", "-ec", STATE]).splitlines()
            return sorted(line for line in lines if "fe80::" not in line and "ff00::" not in line)

        def sh(steering, *arguments):
            node.run(["sh", "-s", *arguments], routes.script(steering))

        untouched = state()
        network.apply(routes.scripts(planned))
        assert observe(planned, network).matches
        applied = state()
        sh(planned, "apply", "c")
        assert state() == applied
        sh(earlier, "apply", "c")
        assert state() != applied
        sh(planned, "apply", "c")
        assert state() == applied
        assert observe(planned, network).matches

        (port,) = (port for port in planned.ports("c") if isinstance(port.to, Instance))
        node.ip([f"link delete {port.name}"])
        assert strays(observe(planned, network)) == {"sharer": ("b b-c:c", None)}

        for _ in range(2):
            sh(planned, "remove")
            assert state() == untouched
        sh(planned, "apply", "c")
        sh(planned, "apply", "idle")
        assert state() == untouched


@needs_namespaces
def test_a_node_that_does_not_forward_is_left_alone():
    with sandbox() as namespace:
        node = namespace()
        node.configure({"ipv4/conf/all/forwarding": 0})
        with pytest.raises(subprocess.CalledProcessError) as failure:
            node.run(["sh", "-s", "apply", "c"], routes.script(steering(sharer())))
        assert "net.ipv4.conf.all.forwarding=1" in failure.value.stderr
        assert "cpt" not in node.run(["ip", "link"])


@needs_namespaces
def test_nothing_is_left_after_a_failure():
    planned, own = steering(sharer()), Path("/proc/thread-self/ns/net").readlink()
    descriptors = len(list(Path("/proc/self/fd").iterdir()))
    scripts = {**routes.scripts(planned), "c": "readlink /proc/self/ns/net >&2; exit 3"}
    with pytest.raises(CheckError, match="cannot be applied on 'c'") as failure:
        emulate(planned, scripts)
    namespace = str(failure.value).split()[-1]
    assert namespace.startswith("net:[") and namespace != str(own)
    assert Path("/proc/thread-self/ns/net").readlink() == own
    assert len(list(Path("/proc/self/fd").iterdir())) <= descriptors


@needs_namespaces
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_nothing_is_left_after_a_signal(tmp_path, number):
    note, script = tmp_path / "note", tmp_path / "slow.sh"
    script.write_text(f"echo $$ $(readlink /proc/self/ns/net) >'{note}'; exec sleep 60")
    command = [sys.executable, "-m", "chainplan", "emulate", *saved(tmp_path, *sharer()), "--routes", script]
    # A test run in the background inherits an ignored SIGINT.
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not (note.exists() and note.read_text()):
            time.sleep(0.05)
        child, namespace = note.read_text().split()
        assert holders(namespace, process.pid) and holders(namespace, child)
        process.send_signal(number)
        assert b"Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == 128 + number
    assert not holders(namespace, process.pid) and not holders(namespace, child)


@pytest.mark.skipif(sys.platform != "linux", reason="emulation needs Linux")
def test_without_root_the_error_says_so(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    planned = steering(sharer())
    with pytest.raises(EmulationError, match="needs root"):
        emulate(planned, routes.scripts(planned))


@needs_namespaces
def test_an_accented_node_works_in_a_locale_that_is_not_utf8(tmp_path):
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    done = support.run("emulate", *saved(tmp_path, *awkward(["Zürich"])), env=ascii_only)
    assert done.returncode == 0, done.stderr


@needs_namespaces
def test_replies_and_a_graphs_flows_pass_the_same_instances(tmp_path):
    side_file = tmp_path / "addresses.yaml"
    side_file.write_text(
        "flows: {mobile: {source: 192.0.2.0/24, protocol: tcp, destination_port: 443, return_interface: wan}}\n"
        "graphs: {campus: {2: {source: '2001:db8::/32', protocol: icmp, interface: lan}}}"
    )
    done = run("emulate", *saved(tmp_path, *services()), "--addresses", side_file, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    seen = {
        (each["request"], each.get("flow"), each.get("reply")): each["observed"]["steps"]
        for each in result["requests"]
    }
    assert {key: spell(steps) for key, steps in seen.items()} == {
        ("mobile", None, None): "a a-b:b ids@b b-c:c fw@c lower:d",
        ("mobile", None, True): "d lower:c fw@c b-c:b ids@b a-b:a",
        ("campus", "up", None): "a a-b:b ids@b b-c:c fw@c",
        ("campus", "2", None): "c b-c:b ids@b ids@b a-b:a",
        ("campus", "2", True): "a a-b:b ids@b ids@b b-c:c",
    }
    mobile, left, right = "stage 1 of mobile", "stage 'left' of campus", "stage 'right' of campus"
    assert [[step["instance"] for step in steps if "instance" in step] for steps in seen.values()] == [
        [mobile, "pool"],
        ["pool", mobile],
        [left, "pool"],
        [right, left],
        [left, right],
    ]
    assert result["unsteered"] == [{"request": "campus", "flow": "tap"}, {"request": "campus", "flow": "4"}]
    assert "flow 'tap' has the stage 'wall' as its `source`" in done.stderr


@needs_namespaces
def test_a_reply_that_goes_round_the_firewall_exits_1(tmp_path):
    scenario, plan = sharer()
    scenario["requests"][1]["return_rate"] = 5
    files = saved(tmp_path, scenario, plan)
    script = routes.script(steering((scenario, plan)))
    to_firewall, onward = (
        re.search(rf"\(reply\): to {port}.*\n.*(set 0xc7\w+)", script)[1]
        for port in ("function", "link 'b-c'")
    )
    (tmp_path / "routes.sh").write_text(script.replace(to_firewall, onward))
    done = run("emulate", *files, "--routes", tmp_path / "routes.sh")
    assert done.returncode == 1
    assert done.stdout.splitlines() == [
        "sharer: as planned, 3 of 3 packets delivered",
        "  observed  b > c [fw] > d",
        "sharer (reply): DIFFERS, 3 of 3 packets delivered",
        "  planned   d > c [fw, pool] > b (by b-c)",
        "  observed  d > c > b (by b-c)",
        "0 of 1 requests went as planned.",
    ]
