import json
import re

import pytest

from chainplan.domains.files import load_member, load_scenario_or_member, write_split
from chainplan.model import InputError
from tests.domains.federation import EXAMPLE
from tests.support import ROOT, build, run


@pytest.fixture
def folder(tmp_path):
    write_split(EXAMPLE, tmp_path / "split", {})
    return tmp_path / "split"


def test_split_writes_what_serve_reads(tmp_path):
    done = run(
        "split",
        ROOT / "examples/domains.yaml",
        "-o",
        tmp_path,
        "--json",
        "--address",
        "cloud=https://c.example/",
    )
    listed = json.loads(done.stdout)["providers"]
    members = [load_scenario_or_member(each["file"]) for each in listed]
    assert [(member.private.provider, member.port) for member in members] == [
        ("carrier", 8100),
        ("cloud", 443),
        ("metro", 8102),
    ]
    assert {node for member in members for node in member.private.nodes} == set(EXAMPLE.nodes)
    assert all(member.file.stat().st_mode & 0o077 == 0 for member in members)
    carrier, cloud, _ = (member.private.keys for member in members)
    assert carrier["cloud"] == cloud["carrier"] != carrier["metro"]
    assert load_scenario_or_member(str(ROOT / "examples/domains.yaml")) == EXAMPLE


def test_no_file_holds_what_is_private_to_another(folder):
    public = (folder / "public.yaml").read_text()
    assert not re.search(
        "bandwidth|capacity|key|street-cabinet|camera-site|exchange|city-hall|gpu-hall", public
    )
    assert not re.search(
        "street-cabinet|camera-site|exchange|city-hall", (folder / "cloud.private.yaml").read_text()
    )


def test_any_provider_id_gives_a_file_of_its_own_inside_the_folder(tmp_path):
    names = ["../up", "Acme", "acme", "public", "no", "007", "日本", "a" * 256]
    scenario = build(nodes=[{"id": f"n{at}", "provider": name} for at, name in enumerate(names)])
    members = write_split(scenario, tmp_path, {})
    assert len({path.name.lower() for path in tmp_path.iterdir()}) == len(names) + 1
    assert [load_member(str(member.file)) for member in members] == members


def test_split_replaces_nothing_and_checks_addresses_first(folder, tmp_path):
    with pytest.raises(InputError, match="not empty"):
        write_split(EXAMPLE, folder, {})
    for address in ("ftp://a", "http://user@a", "http://a/path", "http://a:99999", "a:80", "http://[::1"):
        with pytest.raises(InputError, match="--address: metro"):
            write_split(EXAMPLE, tmp_path / "new", {"metro": address})
    with pytest.raises(InputError, match="did you mean 'metro'"):
        write_split(EXAMPLE, tmp_path / "new", {"metr": "http://a"})
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("metro.private", "format: 1", "format: 2", "line 1, format: format 2 is newer"),
        ("public", "format: 1", "format: 2", "line 1, format: format 2 is newer"),
        ("metro.private", "provider: metro\n", "provider: metor\n", "did you mean 'metro'"),
        ("metro.private", "provider: metro\n", "", "'provider' is missing"),
        ("metro.private", "border_links", "border-links", "did you mean 'border_links'"),
        (
            "metro.private",
            r"  - \{id: metro-south-cloud-gate.*\n",
            "",
            "accounts for 'metro-south-cloud-gate'",
        ),
        ("metro.private", "id: camera-site,", "id: cloud-gate,", "belongs to another provider"),
        ("metro.private", "target: metro-north", "target: cloud-gate", r"line 11, links\[1\].target"),
        ("metro.private", r"cloud: key-\w+", "cloud: key-short", "32 or more"),
        ("metro.private", r", cloud: key-\w+", "", "the key for 'cloud' is missing"),
        ("metro.private", r"(key-\w+), cloud: key-\w+", r"\1, cloud: \1", "same key"),
        ("metro.private", r"keys: \{carrier: (key-\w+).*", r"keys: \1", "a key for each other provider"),
        ("metro.private", "keys:", "timing: {hold: 0}\nkeys:", "timing.hold: must be more than 0"),
        ("public", "delay: 12,", "bandwidth: 5,", "belong in the private file of 'metro'"),
        ("public", r"borders: \[cloud-gate", "borders: [metro-north", "listed twice"),
        ("public", "target: carrier-west", "target: exchange", "unknown border node"),
        ("public", 'address: "http://127.0.0.1:8101", ', "", "'address' is missing"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_no_key_is_quoted(folder, file, old, new, message):
    path = folder / f"{file}.yaml"
    text, changes = re.subn(old, new, path.read_text(), count=1)
    assert changes
    path.write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        load_scenario_or_member(str(folder / "metro.private.yaml"))
    assert caught.value.file == str(path)
    assert "key-" not in str(caught.value)


def test_the_public_file_is_not_taken_for_a_private_one(folder):
    with pytest.raises(InputError, match="public file; name a private one"):
        load_scenario_or_member(str(folder / "public.yaml"))
