"""The public file and the private files."""

import hashlib
import os
import re
import secrets
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from chainplan.domains.views import Private, Public, check_address, interior, split
from chainplan.formats import load
from chainplan.formats.fragment import Fragment
from chainplan.formats.sources import document_fragment
from chainplan.formats.text import read_text
from chainplan.model import InputError, Scenario, open_atomic, parse
from chainplan.model.errors import unknown
from chainplan.model.writing import write_document, yaml_text

PUBLIC_FILE = "public.yaml"
PRIVATE_SUFFIX = ".private.yaml"
FIRST_PORT = 8100

_SAFE_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")


class Member(NamedTuple):
    """All that one provider knows."""

    file: Path
    public: Public
    private: Private

    @property
    def address(self) -> str:
        """Where its orchestrator listens."""
        return self.addresses[self.private.provider]

    @property
    def port(self) -> int:
        url = urlsplit(self.address)
        return url.port or (443 if url.scheme == "https" else 80)

    @property
    def addresses(self) -> dict[str, str]:
        """Every provider's address."""
        return {each.id: each.address for each in self.public.providers if each.address}


def write_split(
    scenario: Scenario, folder: Path, addresses: Mapping[str, str], first_port: int = FIRST_PORT
) -> list[Member]:
    """Writes the files, with new keys, to a folder that is new or empty. Other addresses are on loopback."""
    public, privates = split(scenario)
    for name in addresses:
        if name not in privates:
            raise InputError(unknown("provider", name, privates), place="--address")
    if first_port + len(privates) > 2**16:
        raise InputError(f"{len(privates)} ports from {first_port} go past 65535", place="--port")
    providers = []
    for at, provider in enumerate(public.providers):
        address = addresses.get(provider.id, f"http://127.0.0.1:{first_port + at}")
        try:
            providers.append(replace(provider, address=check_address(address)))
        except ValueError as error:
            raise InputError(f"{provider.id}: {error}", place="--address") from None
    public = replace(public, providers=tuple(providers))
    keys: dict[str, dict[str, str]] = {name: {} for name in privates}
    for one, other in combinations(privates, 2):
        keys[one][other] = keys[other][one] = "key-" + secrets.token_hex(32)
    members = [
        Member(folder / _file_name(name), public, replace(private, keys=keys[name]))
        for name, private in privates.items()
    ]
    _make_empty(folder)
    write_document(public, folder / PUBLIC_FILE, yaml=True)
    for member in members:
        with open_atomic(member.file) as stream:
            os.chmod(stream.name, 0o600)  # noqa: PTH101
            stream.writelines(yaml_text(member.private))
    return members


def _file_name(provider: str) -> str:
    """Distinct for distinct ids, also where file names ignore case."""
    if _SAFE_NAME.fullmatch(provider):
        return provider + PRIVATE_SUFFIX
    stem = re.sub("[^a-z0-9]+", "-", provider.lower()).strip("-")[:40] or "provider"
    return f"{stem}.{hashlib.sha256(provider.encode()).hexdigest()[:8]}{PRIVATE_SUFFIX}"


def _make_empty(folder: Path) -> None:
    try:
        # Only the owner may enter, so that no file is open to others even while it is being made.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        occupied = any(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot use it as a folder: {error.strerror}", file=str(folder)) from None
    if occupied:
        raise InputError(
            "it is not empty, and may hold keys and ledgers; name a new folder", file=str(folder)
        )


def load_scenario_or_member(file: str) -> Scenario | Member:
    """Whichever the file holds. A scenario, which may be large, is read only once."""
    try:
        return load(file)
    except InputError as error:
        # A pipe cannot be read again.
        if not Path(file).is_file():
            raise
        try:
            keys = _read(file, "a private file").data.keys()
        except InputError:
            raise error from None
        if "providers" in keys and "nodes" not in keys:
            raise InputError("this is a federation's public file; name a private one", file=file) from None
        if not keys & {"provider", "public", "keys"}:
            raise
    return load_member(file)


def load_member(file: str) -> Member:
    """Reads a private file and the public file that it names. Raises InputError."""
    own = _read(file, "a provider's private file")
    with own.blaming():
        private = parse(Private, dict(own.data))
    shared = _read(str(Path(file).parent / private.public), "a federation's public file")
    with shared.blaming():
        public = parse(Public, dict(shared.data))
        for at, provider in enumerate(public.providers):
            if provider.address is None:
                raise InputError("'address' is missing", path=("providers", at))
    with own.blaming():
        interior(public, private)
        others = [name for name in public.borders if name != private.provider]
        for name in private.keys:
            if name not in others:
                raise InputError(
                    "it has a key for a provider that is not a peer in the public file", path=("keys",)
                )
        if missing := [name for name in others if name not in private.keys]:
            raise InputError(f"the key for {missing[0]!r} is missing", path=("keys",))
        if len(set(private.keys.values())) < len(others):
            raise InputError("two peers have the same key, so each could pose as the other", path=("keys",))
    return Member(Path(file), public, private)


def _read(file: str, expected: str) -> Fragment:
    return document_fragment(read_text(file), file, expected)
