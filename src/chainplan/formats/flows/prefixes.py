"""Which node an address lies behind."""

import ipaddress
from collections.abc import Iterable
from functools import lru_cache
from socket import AF_INET, AF_INET6, inet_pton

from chainplan.formats.fragment import Prefix
from chainplan.model import InputError
from chainplan.model.errors import shorten

_MAPPED = bytes(10) + b"\xff\xff"


class PrefixTable:
    """Longest-prefix match, by one dict for each length in use."""

    def __init__(self, rows: Iterable[Prefix]) -> None:
        tables: dict[tuple[int, int], dict[int, Prefix]] = {}
        for row in rows:
            try:
                network = ipaddress.ip_network(row.network)
            except ValueError as error:
                hint = "; the address has bits beyond its length" if "host bits" in str(error) else ""
                cause = f"expected a prefix like 192.0.2.0/24, not {shorten(row.network)}{hint}"
                raise InputError(cause, file=row.file, place=row.place) from None
            spare = network.max_prefixlen - network.prefixlen
            table = tables.setdefault((network.max_prefixlen // 8, spare), {})
            other = table.setdefault(int(network.network_address) >> spare, row)
            if other.node != row.node:
                cause = (
                    f"{network} is at {shorten(row.node)} here, and at {shorten(other.node)} in {other.place}"
                )
                raise InputError(cause, file=row.file, place=row.place)
        self._tables = sorted(tables.items())
        self.node = lru_cache(maxsize=2**16)(self._node)

    def _node(self, address: str) -> str | None:
        """Raises ValueError for what is no address."""
        try:
            packed = inet_pton(AF_INET6 if ":" in address else AF_INET, address).removeprefix(_MAPPED)
        except (OSError, ValueError):
            hint = "; nfdump -6 writes IPv6 addresses in full" if ".." in address else ""
            raise ValueError(f"expected an IP address, not {shorten(address)}{hint}") from None
        number = int.from_bytes(packed)
        for (size, spare), table in self._tables:
            if size == len(packed) and (row := table.get(number >> spare)):
                return row.node
        return None
