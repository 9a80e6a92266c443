"""What the user supplies because the files do not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from chainplan.model import InputError, Link, Node, parse


@dataclass(frozen=True, slots=True, kw_only=True)
class ImportOptions:
    """Each is the flag of `chainplan import` with the same name. Numbers may be text with units."""

    capacity: Mapping[str, float | str] | str | None = None
    price: Mapping[str, float | str] | None = None
    hosts: tuple[str, ...] = ()
    bandwidth: float | str | None = None
    delay: float | str | None = None
    link_price: float | str | None = None
    duplex: bool = False
    overwrite: bool = False
    keep_ids: bool = False
    encoding: str | None = None

    def __post_init__(self) -> None:
        _refuse_bad(Node, {"id": "a"}, capacity=("--capacity", self.capacity), price=("--price", self.price))
        _refuse_bad(
            Link,
            {"source": "a", "target": "b"},
            bandwidth=("--bandwidth", self.bandwidth),
            delay=("--delay", self.delay),
            price=("--link-price", self.link_price),
        )


def _refuse_bad(kind: type[Node | Link], required: dict[str, str], **fields: tuple[str, Any]) -> None:
    for name, (flag, value) in fields.items():
        if value is not None:
            try:
                parse(kind, {**required, name: value})
            except InputError as error:
                raise InputError(error.cause, place=flag) from None
