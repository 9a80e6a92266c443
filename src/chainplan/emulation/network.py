"""The planned nodes, links and functions as namespaces and veth pairs."""

import json
import os
import subprocess
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from chainplan.emulation.namespaces import Namespace
from chainplan.formats.export.paths import Instance, Traffic
from chainplan.formats.export.routes import NODE_HOP, NODE_MAC, PEER_HOP, PEER_MAC
from chainplan.formats.export.steering import Steering
from chainplan.model import CheckError
from chainplan.model.errors import shorten
from chainplan.model.failures import Failure

_EDGE = "cp-edge"


class EmulatedNetwork:
    """Each node routes what is not steered to `outside`, which has no addresses and forwards nothing."""

    def __init__(self, steering: Steering, namespace: Callable[[], Namespace]) -> None:
        self._steering, self._namespace = steering, namespace
        self._versions = sorted({route.flow.version for route in steering.routes.values()})
        self.outside = namespace()
        self.nodes = {node: self._router() for node in steering.devices}
        self.down: set[str] = set()
        """The nodes that have failed."""
        self.functions: dict[Instance, Namespace] = {}
        self.links: dict[str, str] = {}
        """The link behind a device of a node."""
        self.edges: dict[str, str] = {}
        """The node behind a device of `outside`."""
        self.edge_devices = {_EDGE, *(route.flow.interface or _EDGE for route in steering.routes.values())}
        """The devices of nodes that lead to `outside`."""
        self.entries: dict[Traffic, str] = {}
        """For each flow and reply, the device of `outside` that leads to its first node."""
        self._connect_edges()
        self._connect_links()

    def apply(self, scripts: Mapping[str, str]) -> None:
        """Runs each node's script there, and starts a forwarder on the ports that it made."""
        for node, namespace in self.nodes.items():
            if node in self.down:
                continue
            try:
                # The script spells the id in UTF-8, whatever the locale.
                namespace.run(["sh", "-s", "apply", os.fsdecode(node.encode())], scripts[node])
            except subprocess.CalledProcessError as error:
                cause = error.stderr.strip() or f"exit status {error.returncode}"
                raise CheckError(f"the routes cannot be applied on {shorten(node)}: {cause}") from error
            self._attach_functions(node)

    def fail(self, failure: Failure) -> None:
        """Takes down both ends of each failed link, and every device of each failed node."""
        for device, link in self.links.items():
            if link in failure.links:
                for node in self._steering.ends[link]:
                    self.nodes[node].ip([f"link set dev {device} down"])
        for node in self.nodes.keys() & failure.nodes:
            self.nodes[node].ip(f"link set dev {device} down" for device in self._devices(node))
            self.down.add(node)

    def _devices(self, node: str) -> set[str]:
        return {each["ifname"] for each in json.loads(self.nodes[node].run(["ip", "-json", "link", "show"]))}

    def _router(self) -> Namespace:
        namespace = self._namespace()
        settings = {f"ipv{version}/conf/all/forwarding": 1 for version in self._versions}
        # A new namespace inherits these from the host.
        for device in ("all", "default"):
            settings |= {f"ipv4/conf/{device}/{key}": 0 for key in ("rp_filter", "send_redirects")}
        namespace.configure(settings)
        return namespace

    def _default_routes(self, device: str, hops: Mapping[int, str], mac: str, table: str) -> Iterator[str]:
        for version in self._versions:
            yield f"neighbour replace {hops[version]} lladdr {mac} dev {device} nud permanent"
            yield f"route replace default via {hops[version]} dev {device} onlink table {table}"

    def _connect_edges(self) -> None:
        devices: dict[str, dict[str, str]] = {node: {_EDGE: ""} for node in self.nodes}
        for route in self._steering.routes.values():
            devices[route.entry][route.flow.interface or _EDGE] = ""
        for node, peers in devices.items():
            commands = ["link set dev lo up"]
            for device in peers:
                peers[device] = peer = f"edge{len(self.edges)}"
                self.edges[peer] = node
                commands += [
                    f"link add name {device} address {NODE_MAC} type veth "
                    f"peer name {peer} address {PEER_MAC} netns {self.outside.path}",
                    f"link set dev {device} up",
                ]
            commands += self._default_routes(_EDGE, PEER_HOP, PEER_MAC, "main")
            self.nodes[node].ip(commands, reaching=[self.outside])
        self.outside.ip(f"link set dev {peer} up" for peer in self.edges)
        for traffic, route in self._steering.routes.items():
            self.entries[traffic] = devices[route.entry][route.flow.interface or _EDGE]

    def _connect_links(self) -> None:
        commands: defaultdict[str, list[str]] = defaultdict(list)
        for link, ends in self._steering.ends.items():
            device = f"cp-link{len(self.links)}"
            self.links[device] = link
            near, far = ends
            self.nodes[near].ip(
                [
                    f"link add name {device} address {NODE_MAC} type veth "
                    f"peer name {device} address {PEER_MAC} netns {self.nodes[far].path}"
                ],
                reaching=[self.nodes[far]],
            )
            for node, other, mac in ((near, far, PEER_MAC), (far, near, NODE_MAC)):
                commands[node] += [
                    f"link set dev {device} mtu {self._steering.mtu} up",
                    f"address add {ends[node]} dev {device}{' nodad' if ends[node].version == 6 else ''}",
                    f"neighbour replace {ends[other]} lladdr {mac} dev {device} nud permanent",
                    f"route add {ends[other]} dev {device}",
                    # With the link down, its tunnel must not follow the default route to `outside`.
                    f"route add blackhole {ends[other]} metric 4096",
                ]
        for node, batch in commands.items():
            self.nodes[node].ip(batch)

    def _attach_functions(self, node: str) -> None:
        """A forwarder is a namespace that routes each packet back out of the port it came by."""
        host, present = self.nodes[node], self._devices(node)
        peers: defaultdict[Instance, list[str]] = defaultdict(list)
        for port in self._steering.ports(node):
            if isinstance(port.to, Instance) and port.peer in present:
                peers[port.to].append(port.peer)
        for instance, devices in peers.items():
            self.functions[instance] = forwarder = self._router()
            host.ip((f"link set dev {device} netns {forwarder.path}" for device in devices), [forwarder])
            commands = ["link set dev lo up"]
            for table, device in enumerate(devices, 1000):
                commands += [
                    f"link set dev {device} up",
                    *self._default_routes(device, NODE_HOP, NODE_MAC, str(table)),
                ]
            forwarder.ip(commands)
            for version in self._versions:
                rules = "".join(
                    f"rule add iif {device} table {at}\n" for at, device in enumerate(devices, 1000)
                )
                forwarder.run(["ip", f"-{version}", "-batch", "-"], rules)
