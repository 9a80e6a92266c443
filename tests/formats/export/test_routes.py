"""What needs no root. tests/emulation sends packets through the scripts."""

import subprocess
from collections import Counter

import pytest

from chainplan.formats.export import routes
from chainplan.formats.export.addressing import Addressing, load_addressing, placeholder_flow
from chainplan.formats.export.paths import Instance, Traffic
from chainplan.formats.export.steering import steer
from chainplan.model import InputError, parse
from tests.formats.export.cases import AWKWARD, awkward, models, placed, services, tangle


def steering(case, **addressing):
    return steer(*models(*case), parse(Addressing, addressing))


def test_no_request_comes_in_by_a_port_twice():
    for rules in steering(tangle()).rules.values():
        assert set(Counter((rule.traffic, rule.arrives) for rule in rules).values()) <= {1}


def test_requests_share_a_pools_port_and_a_second_visit_has_its_own():
    ports = [(port.to, port.lane) for port in steering(tangle()).ports("c") if isinstance(port.to, Instance)]
    assert sorted(ports) == [
        (("c", "fw", ""), 1),
        (("c", "fw", ""), 2),
        (("c", "ids", "stage 2 of twice"), 1),
    ]


def test_packed_instances_have_a_port_each():
    scenario, plan = tangle()
    for placement, numbers in zip(plan["placements"], ([0, None], [1], [0, None, 1]), strict=False):
        placement["instances"] = numbers
    steps = steering(({**scenario, "sharing": "packed"}, plan)).routes[Traffic("twice")].steps
    assert [step.owner for step in steps[1:4]] == ["instance 0", "stage 2 of twice", "instance 1"]


def test_ports_keep_their_names_when_other_requests_go():
    scenario, plan = tangle()
    fewer = steering((scenario, {"placements": plan["placements"][1:3]}))
    assert set(fewer.ports("c")) < set(steering(tangle()).ports("c"))


def test_numbers_that_collide_on_a_node_are_moved_apart(monkeypatch):
    monkeypatch.setattr("chainplan.formats.export.steering.digest", lambda *key: f"{key[2]!s:0>6.6}" * 2)
    result = steering(tangle())
    for node in "abcd":
        assert len({port.number for port in result.ports(node)}) == len(steering(tangle()).ports(node))


def test_ids_stay_text_in_the_shell(tmp_path):
    script = routes.script(steering(awkward())).encode()
    for name in AWKWARD:
        done = subprocess.run(
            ["sh", "-s", "ports", name], input=script, capture_output=True, cwd=tmp_path, check=True
        )
        assert done.stdout.decode().split("\t")[1:] == [name, f"stage 1 of {name}", "visit 1\n"]
    assert not list(tmp_path.iterdir())
    unknown = subprocess.run(["sh", "-s", "ports", "nowhere"], input=script, capture_output=True, check=False)
    assert (unknown.returncode, unknown.stdout) == (2, b"")


def test_placeholders_are_distinct_and_reported(caplog):
    assert len({placeholder_flow(at) for at in (0, 1, 65534, 65535, 65536, 131072)}) == 6
    routes.warn_of_limits(steering(tangle(), nodes={"a": "192.0.2.1", "b": "192.0.2.2"}))
    assert "flows stand in for 'back'" in caplog.text
    assert "addresses stand in for 'b-c', 'lower', 'upper';" in caplog.text
    assert "TTL" not in caplog.text


def test_a_route_too_long_for_the_usual_ttl_is_reported(caplog):
    scenario, _ = tangle()
    scenario["requests"] = [{"id": "long", "rate": 1, "chain": ["fw"] * 32}]
    routes.warn_of_limits(steering((scenario, {"placements": [placed("long", *["a"] * 33)]})))
    assert "packets of 'long' will expire" in caplog.text


WIDE = {"source": "192.0.2.0/24"}


@pytest.mark.parametrize(
    ("flows", "clash"),
    [
        ({"back": WIDE, "sharer": {"source": "192.0.2.255"}}, True),
        ({"back": WIDE, "sharer": {"destination": "198.51.100.0/24"}}, True),
        ({"back": {"source": "0.0.0.0/0"}}, True),
        ({"back": {**WIDE, "interface": "eth0"}, "plain": {**WIDE, "interface": "eth1"}}, True),
        ({"back": {**WIDE, "interface": "eth0"}, "still": {**WIDE, "interface": "eth1"}}, False),
        ({"back": {**WIDE, "interface": "eth0"}, "still": WIDE}, True),
        ({"back": {**WIDE, "protocol": "tcp"}, "sharer": {**WIDE, "protocol": "udp"}}, False),
        ({"back": {"source": "::/0"}}, False),
        ({"plain": WIDE, "twice": WIDE}, False),
    ],
)
def test_flows_that_meet_must_not_overlap(flows, clash):
    if clash:
        with pytest.raises(InputError, match="could belong to both"):
            steering(tangle(), flows=flows)
    else:
        assert len(steering(tangle(), flows=flows).routes) == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "flows:\n  bakc: {source: 192.0.2.1}",
            "line 2: flows.bakc: unknown request 'bakc'; did you mean 'back'",
        ),
        ("flows: {back: {sorce: 192.0.2.1}}", "did you mean 'source'"),
        ("flows: {back: {source: 192.0.2.1/24}}", "host bits set; write 192.0.2.0/24"),
        ("flows: {back: {source: '2001:db8::%x/64'}}", "expected an address or a prefix"),
        ("flows: {back: {source: 192.0.2.1, destination: '2001:db8::1'}}", "both be IPv4"),
        ("flows: {back: {source: 192.0.2.1, source_port: 80}}", "needs 'protocol"),
        ("flows: {back: {source: 192.0.2.1, protocol: tcp, source_port: 9-8}}", "expected a port"),
        ("flows: {back: {source: 192.0.2.1, protocol: gre}}", "'tcp', 'udp' or 'icmp'"),
        ("flows: {back: {source: 192.0.2.1, interface: 'a\"b'}}", "name of an interface"),
        ("flows: {back: {protocol: tcp}}", "needs a source or a destination"),
        ("nodes: {a: '2001:db8::1%x'}", "one host's IP address"),
        ("nodes: {a: 192.0.2.1, b: 192.0.2.1}", "two different addresses"),
        ("nodes: {c: 192.0.2.1, d: 192.0.2.2}", "parallel link"),
        ("links: {upper: {c: 192.0.2.1}}", "each of 'c' and 'd'"),
        (
            "links: {upper: {c: 192.0.2.1, d: 192.0.2.2}, lower: {c: 192.0.2.3, d: 192.0.2.2}}",
            "both lead from",
        ),
        ("mtu: 100", "mtu"),
        ("[1]", "expected keys and values"),
    ],
)
def test_bad_side_files(tmp_path, text, message):
    (tmp_path / "addresses.yaml").write_text(text)
    scenario, plan = models(*tangle())
    with pytest.raises(InputError, match=message):
        steer(scenario, plan, load_addressing(str(tmp_path / "addresses.yaml"), scenario))


def test_a_stage_that_flows_share_is_one_instance_with_a_device_for_each_pass():
    ports = [(port.to.owner, port.lane) for port in steering(services()).ports("b") if port.name[2] == "f"]
    assert Counter(owner for owner, _ in set(ports)) == {
        "stage 1 of mobile": 2,
        "stage 'left' of campus": 3,
        "stage 'right' of campus": 2,
    }


def test_a_reply_swaps_the_match_and_may_overlap_its_flow_once_entered():
    match = {**WIDE, "protocol": "tcp", "destination_port": "80-89", "return_interface": "wan"}
    script = routes.script(steering(services(), flows={"mobile": match}), ["d"])
    assert 'iifname "wan" ip daddr 192.0.2.0/24 meta l4proto 6 tcp sport 80-89 counter meta mark' in script


def test_a_flow_and_its_reply_that_enter_one_node_must_differ():
    scenario, plan = tangle()
    scenario["requests"][2]["return_rate"] = 1
    case = scenario, {"placements": plan["placements"][2:3]}
    with pytest.raises(InputError, match=r"'twice' \(reply\).* at 'd'.*`return_interface`"):
        steering(case, flows={"twice": WIDE})
    apart = steering(case, flows={"twice": {**WIDE, "interface": "lan", "return_interface": "wan"}})
    assert [route.flow.interface for route in apart.routes.values()] == ["lan", "wan"]


@pytest.mark.parametrize(
    ("addressing", "message"),
    [
        ({"flows": {"campus": WIDE}}, "flows.campus: this request is a graph"),
        ({"graphs": {"mobile": {1: WIDE}}}, "graphs.mobile: this request is a chain"),
        ({"graphs": {"campos": {}}}, "did you mean 'campus'"),
        ({"graphs": {"campus": {1: WIDE}}}, "unknown flow '1'; choose from up, 2, tap, 4"),
        ({"graphs": {"campus": {"tap": WIDE}}}, "'wall' as its `source`, so it is not steered"),
        ({"graphs": {"campus": {"up": {**WIDE, "return_interface": "wan"}}}}, "no `return_rate`"),
    ],
)
def test_a_side_file_says_nothing_that_steering_would_not_use(addressing, message):
    with pytest.raises(InputError, match=message):
        parse(Addressing, addressing).check(models(*services())[0])


def test_a_flows_id_must_not_be_the_position_of_one_without():
    scenario, plan = services()
    scenario["requests"][1]["flows"][0]["id"] = "2"
    with pytest.raises(InputError, match="'2' is one flow's id and another's position"):
        steering((scenario, plan))
