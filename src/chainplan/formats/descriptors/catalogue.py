"""What the dialects have in common."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from chainplan.formats.descriptors.parts import Part
from chainplan.model.errors import Path

Size = dict[str, float]


@dataclass(slots=True)
class Unit:
    """A VDU: a virtual machine or a pod."""

    name: str
    size: Size
    part: Part = field(compare=False)
    cloud_flavor: str | None = None
    """The name of a size that only the cloud knows, such as m1.tiny."""
    images: tuple[str, ...] = ()
    """Container images. A disk image is of no use to Kubernetes, and is not kept."""


@dataclass(slots=True)
class Flavour:
    """One way to deploy a function."""

    units: list[Unit]
    counts: dict[str, int]
    """Instances by unit, where the level does not say."""
    levels: dict[str, dict[str, int]] = field(default_factory=dict)
    default_level: str | None = None


@dataclass(slots=True)
class Vnfd:
    names: tuple[str, ...]
    """All that it may be called, the best id for a function first."""
    flavours: dict[str, Flavour]
    part: Part = field(compare=False)
    default_flavour: str | None = None
    points: frozenset[str] = frozenset()
    """Its connection points, by which a path can find it when no name does."""
    bodies: tuple[Part, ...] = field(default=(), compare=False)
    """The templates of its flavours, where `part` does not hold them."""


@dataclass(slots=True)
class Member:
    """A function's part in a service."""

    id: str | None
    """None where the service only lists its descriptor."""
    references: tuple[str, ...]
    """Names of its descriptor, the surest first."""
    part: Part = field(compare=False)
    flavour: str | None = None
    level: str | None = None
    count: int = 1
    points: frozenset[str] = frozenset()


@dataclass(slots=True)
class Hop:
    """A step of a forwarding path. It names a member, or the member's descriptor."""

    name: str
    part: Part = field(compare=False)
    points: frozenset[str] = frozenset()


class Figure(NamedTuple):
    """A rate in Mb/s or a limit in ms, and where it stands."""

    value: float
    path: Path


Bitrate = tuple[Figure | None, Figure | None]
"""A link's root rate, which is its total, and its leaf rate, which is one member's."""


@dataclass(slots=True)
class VirtualLink:
    name: str
    members: tuple[str, ...]
    bitrates: list[Bitrate]
    """The first that is over 0 counts."""
    limits: dict[str, Figure]
    """By a flow's field."""
    levels: dict[str, Bitrate] = field(default_factory=dict)
    is_management: bool = False


@dataclass(slots=True)
class ServiceFlavour:
    members: list[Member]
    levels: dict[str, dict[str, int]] = field(default_factory=dict)
    """By level, how many instances each member has."""
    default_level: str | None = None
    links: list[VirtualLink] = field(default_factory=list)


@dataclass(slots=True)
class Service:
    id: str
    flavours: dict[str, ServiceFlavour]
    paths: dict[str, list[Hop]]
    part: Part = field(compare=False)
    symmetric: frozenset[str] = frozenset()
    """The paths whose replies come back the same way."""


@dataclass(slots=True)
class Catalogue:
    vnfds: list[Vnfd] = field(default_factory=list)
    services: list[Service] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def size(**amounts: float | None) -> Size:
    """The amounts that are known."""
    return {name: amount for name, amount in amounts.items() if amount is not None}


def total(amounts: Iterable[float | None]) -> float | None:
    """The sum of those that are known, if any is."""
    known = [amount for amount in amounts if amount is not None]
    return sum(known) if known else None


def whole(amounts: Iterable[float | None]) -> float | None:
    """The sum, if there are amounts and all are known."""
    given = list(amounts)
    return None if None in given else total(given)


def names(*candidates: str | None) -> tuple[str, ...]:
    """Those that are given, once each."""
    return tuple(dict.fromkeys(each for each in candidates if each))
