import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from chainplan.domains.files import write_split
from chainplan.service import Client
from tests.domains.federation import EXAMPLE, far
from tests.service.peers.cluster import free_ports


def split_at(folder, ports):
    names = ("carrier", "cloud", "metro")
    write_split(
        EXAMPLE, folder, {name: f"http://127.0.0.1:{port}" for name, port in zip(names, ports, strict=True)}
    )


def test_one_command_starts_and_stops_a_federation(tmp_path, warm):
    ports = free_ports(3)
    split_at(tmp_path, ports)
    for file in tmp_path.glob("*.private.yaml"):
        file.write_text(f"{file.read_text()}timing: {{timeout: 60, patience: 120, hold: 120}}\n")
    command = [sys.executable, "-m", "chainplan", "serve-domains", tmp_path, "-m", "sfco-amd", "--set", "k=2"]
    # These are one server's, and would make the providers collide.
    environment = os.environ | {
        "CHAINPLAN_PORT": str(ports[0]),
        "CHAINPLAN_DATABASE": str(tmp_path / "one.db"),
    }
    with (
        subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as process,
        ExitStack() as stack,
    ):
        stack.callback(process.terminate)
        cloud = next(int(line.split()[2]) for line in process.stdout if line.split()[0] == "cloud")
        assert any("Ctrl-C" in line for line in process.stdout)
        with Client(f"http://127.0.0.1:{ports[0]}") as client:
            assert (reservation := client.admit(far(chain=["firewall"] * 3)))
            assert reservation.placement.hosts == ("metro", "metro", "cloud")
            os.kill(cloud, signal.SIGTERM)
            assert "the orchestrator of 'cloud' ended" in process.stdout.readline()
            assert client.quote(far("next", chain=["firewall"])).code == "unavailable"
    assert process.returncode == 0
    for port in ports:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))


def test_a_port_in_use_and_a_wrong_option_are_named(tmp_path, forker):
    def refusal(*arguments):
        assert forker.start(arguments, tmp_path / "command.log").wait() == 2
        return (tmp_path / "command.log").read_text().splitlines()[-1]

    with socket.create_server(("127.0.0.1", 0)) as taken:
        split_at(tmp_path, [taken.getsockname()[1], *free_ports(2)])
        assert "the orchestrator of 'carrier' ended: cannot listen" in refusal("serve-domains", tmp_path)
    assert "choose from dfsc, quoted, sfco-amd" in refusal(
        "serve", tmp_path / "metro.private.yaml", "-m", "exact"
    )
    assert "--update-network" in refusal("serve", tmp_path / "metro.private.yaml", "--update-network")
