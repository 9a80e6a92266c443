"""A client and a server with real sockets, at the two ends of a chain. All are namespaces that these tests make."""

import socket
from contextlib import ExitStack, contextmanager

import pytest

from chainplan.emulation.namespaces import sandbox
from chainplan.emulation.network import EmulatedNetwork
from chainplan.formats.export import routes
from chainplan.formats.export.routes import NODE_MAC, PEER_MAC
from tests.emulation.test_emulation import needs_namespaces, steering
from tests.formats.export.cases import placed, tangle

pytestmark = needs_namespaces

# By IP version: a host's address, and that of the node that it is attached to.
LAN = {4: ("192.0.2.2", "192.0.2.1"), 6: ("2001:db8:1::2", "2001:db8:1::1")}
WAN = {4: ("198.51.100.2", "198.51.100.1"), 6: ("2001:db8:2::2", "2001:db8:2::1")}
PORT = 5000

MASQUERADE = """table inet theirs {
    chain out { type nat hook postrouting priority srcnat; oifname "wan" masquerade; }
}"""
STATEFUL = f"""table inet firewall {{
    chain pass {{
        type filter hook forward priority filter; policy drop;
        udp dport {PORT} accept
        ct state established counter accept
    }}
}}"""


def attach(host, node, device, addresses, version):
    own, gateway = addresses[version]
    pair = f"link add name {device} address {NODE_MAC} type veth peer name {device} address {PEER_MAC}"
    node.ip([f"{pair} netns {host.path}"], reaching=[host])
    for namespace, near, far, mac in ((node, gateway, own, PEER_MAC), (host, own, gateway, NODE_MAC)):
        namespace.ip(
            [
                f"link set dev {device} up",
                f"address add {near}/{'24' if version == 4 else '64 nodad'} dev {device}",
                f"neighbour replace {far} lladdr {mac} dev {device} nud permanent",
            ]
        )
    host.ip([f"route add default via {gateway}"])


@contextmanager
def hosts(legs, version=4, **request):
    """The network of one chain through the firewall, which matches on a port, and its client and server."""
    scenario, _ = tangle()
    ends = {"source": legs[0][0], "target": legs[-1][-1]}
    scenario["requests"] = [{"id": "web", **ends, "rate": 1, "chain": ["fw"], **request}]
    match = {"source": LAN[version][0], "protocol": "udp", "destination_port": PORT}
    match["destination"] = WAN[version][0]
    planned = steering((scenario, {"placements": [placed("web", *legs)]}), flows={"web": match})
    with sandbox() as namespace, ExitStack() as cleanup:
        network = EmulatedNetwork(planned, namespace)
        network.apply(routes.scripts(planned))
        sockets = []
        for end, device, addresses in (("source", "lan", LAN), ("target", "wan", WAN)):
            host = namespace()
            attach(host, network.nodes[ends[end]], device, addresses, version)
            family = socket.AF_INET if version == 4 else socket.AF_INET6
            each = host.inside(lambda family=family: socket.socket(family, socket.SOCK_DGRAM))
            sockets.append(cleanup.enter_context(each))
            each.bind((addresses[version][0], PORT if end == "target" else 0))
            each.settimeout(5)
        yield network, *sockets


@pytest.mark.parametrize("legs", [("a b", "b"), ("b", "b")])
def test_the_last_node_masquerades_and_the_reply_passes_the_stateful_firewall(legs):
    with hosts(legs, return_rate=1) as (network, client, server):
        network.nodes["b"].run(["nft", "-f", "-"], MASQUERADE)
        (firewall,) = network.functions.values()
        firewall.run(["nft", "-f", "-"], STATEFUL)
        client.sendto(b"question", server.getsockname())
        data, sender = server.recvfrom(100)
        assert (data, sender[0]) == (b"question", WAN[4][1])
        server.sendto(b"answer", sender)
        assert client.recvfrom(100) == (b"answer", server.getsockname())
        assert "established counter packets 1 " in firewall.run(["nft", "list ruleset"])


@pytest.mark.parametrize(("version", "sizes"), [(4, [1472, 4000]), (6, [4000])])
def test_packets_that_the_tunnel_or_the_sender_splits_arrive_whole(version, sizes):
    with hosts(("a b", "b"), version) as (network, client, server):
        if version == 4:
            client.setsockopt(socket.IPPROTO_IP, 10, 0)  # IP_MTU_DISCOVER off: routers may fragment.
        else:
            client.setsockopt(socket.IPPROTO_IPV6, 24, 1280)  # IPV6_MTU: only the sender may fragment.
        for size in sizes:
            client.sendto(b"x" * size, server.getsockname())
            assert server.recv(5000) == b"x" * size
        tracked = network.nodes["b"].run(["cat", "/proc/sys/net/netfilter/nf_conntrack_count"])
        assert tracked == "0\n"
