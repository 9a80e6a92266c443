"""Which fields a method supports, and the gate that refuses all others.

A field is named by its class, as in "Request.max_delay". The gate reads the model's classes, so a new field is
refused by every method until that method declares it.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

from chainplan.model.errors import Path, UnsupportedError, shorten, spell
from chainplan.model.parsing import classes_in
from chainplan.model.requests import Request
from chainplan.model.scenario import Scenario


def _fields(**by_class: str) -> frozenset[str]:
    return frozenset(f"{kind}.{name}" for kind, names in by_class.items() for name in names.split())


BASE_FIELDS = _fields(
    Scenario="format sharing objective federation nodes links functions running requests",
    Node="id name lat lon provider area tier capacity price traffic_price traffic_delay function_costs",
    Link="id source target bandwidth duplex delay traffic_delay price",
    Function="id demand throughput delay scale setup_cost run_cost image",
    Request="id source target loop rate chain only avoid spread max_delay deadline late_penalty "
    "arrival duration budget",
    Stage="function scale only avoid demand",
    Selector="node provider area tier",
    FunctionCosts="setup_cost run_cost",
    Objective="cost delay",
    Running="node function count",
    FederationCosts="maintenance growth",
)
"""The fields of the first release, which a method supports unless it says otherwise. This set never grows."""

CHOICES = frozenset({"Request.source[]", "Request.target[]"})
"""A list in place of one node counts as a field of its own."""

SERVICE_FIELDS = (
    BASE_FIELDS
    | CHOICES
    | _fields(
        Scenario="max_utilisation",
        MaxUtilisation="links nodes",
        Link="jitter",
        Request="return_rate max_hops max_jitter stages flows",
        Stage="id max_delay",
        Flow="id source target rate return_rate chain max_delay max_hops max_jitter deadline late_penalty",
        StageEnd="stage",
    )
)
"""With headroom, two-way traffic, a choice of ends, limits on each part, and graphs."""

INSTALLED_FIELDS = _fields(
    Scenario="risks",
    Risk="id links nodes",
    Node="expansion",
    NodeExpansion="adds cost limit",
    Link="expansion",
    LinkExpansion="adds cost limit",
)
"""A method that protects nothing and uses only what is installed honours these as it is."""

RESILIENCE_FIELDS = SERVICE_FIELDS | INSTALLED_FIELDS | {"Request.protect"}
"""With protection, risks and expansions too."""

_ADVICE = "leave it out, or use another method"


class _Watched(NamedTuple):
    """A field that is unsupported or, if it has `inner` classes, that may hold one which is."""

    name: str
    default: object
    inner: tuple[type, ...] = ()
    as_list: bool = False
    """True: only a list is unsupported."""


@cache
def _watched(kind: type, supports: frozenset[str]) -> tuple[_Watched, ...]:
    found = []
    for field in dataclasses.fields(kind):
        if f"{kind.__name__}.{field.name}" not in supports:
            found.append(_Watched(field.name, field.default))
        elif f"{kind.__name__}.{field.name}[]" in CHOICES - supports:
            found.append(_Watched(field.name, None, as_list=True))
        elif inner := tuple(each for each in classes_in(field.type) if _watched(each, supports)):
            found.append(_Watched(field.name, None, inner))
    return tuple(found)


@dataclasses.dataclass(frozen=True)
class Gate:
    """Raises UnsupportedError for a field that is outside `supports` and differs from its default."""

    method: str
    supports: frozenset[str] = BASE_FIELDS
    advice: str = _ADVICE

    def scenario(self, scenario: Scenario, *, requests: bool = True) -> None:
        for path in self._unsupported(scenario, Scenario, () if requests else ("requests",)):
            item = (
                getattr(scenario, str(path[0]))[path[1]]
                if len(path) > 2 and isinstance(path[1], int)
                else None
            )
            self._refuse(path, getattr(item, "id", None))

    def request(self, request: Request) -> None:
        if self._watches_requests:
            for path in self._unsupported(request, Request):
                self._refuse(path, request.id)

    @cached_property
    def _watches_requests(self) -> bool:
        return bool(_watched(Request, self.supports))

    def _refuse(self, path: Path, owner: str | None) -> None:
        place = f"{spell(path)} (id {shorten(owner)})" if owner else None
        listed = f"Request.{path[-1]}" in self.supports and f"Request.{path[-1]}[]" in CHOICES
        what = f"a list as `{path[-1]}`" if listed else f"`{path[-1]}`"
        advice = "name one node, or use another method" if listed and self.advice == _ADVICE else self.advice
        raise UnsupportedError(f"{self.method} cannot honour {what}; {advice}", path=path, place=place)

    def _unsupported(self, owner: object, kind: type, skip: tuple[str, ...] = ()) -> Iterator[Path]:
        for name, default, inner, as_list in _watched(kind, self.supports):
            value: Any = None if name in skip else getattr(owner, name)
            if isinstance(value, tuple) if as_list else not inner and value != default:
                yield (name,)
            elif inner:
                listed = enumerate(value) if isinstance(value, tuple) else [(None, value)]
                for key, item in value.items() if isinstance(value, Mapping) else listed:
                    for each in inner:
                        if isinstance(item, each):
                            here = (name,) if key is None else (name, key)
                            yield from ((*here, *path) for path in self._unsupported(item, each))
