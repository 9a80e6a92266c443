"""What everyone may know of a federation, and what each provider keeps to itself.

A border node is an end of a link between two providers. Such a link is accounted for by the provider of its
`source`, who alone knows its bandwidth and books both directions.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field
from pydantic.dataclasses import dataclass

from chainplan.model import Function, Link, Node, Objective, Request, Running, Scenario, Selector, Stage
from chainplan.model.errors import InputError, Path, UnsupportedError, shorten, unknown
from chainplan.model.flows import leg_rates
from chainplan.model.scenario import Names
from chainplan.model.support import Gate
from chainplan.model.values import EMPTY, FROZEN, Bandwidth, Id, Ratio
from chainplan.model.writing import FORMAT, known_format

MIN_KEY_LENGTH = 32

Seconds = Annotated[Ratio, Field(le=3600)]

_CONFIG = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)


def check_address(text: str) -> str:
    """An orchestrator's address, without a final slash. Raises ValueError."""
    url = urlsplit(text)
    plain = url.hostname and url.port != 0 and not (url.username or url.password or url.query or url.fragment)
    if url.scheme not in ("http", "https") or not plain or url.path.strip("/") or " " in text:
        raise ValueError("expected an address like https://host:port, with no user, path or query")
    return text.rstrip("/")


def _keys(keys: object) -> object:
    """Checked here, because the usual messages quote the value."""
    if not isinstance(keys, Mapping):
        raise ValueError("expected a key for each other provider, like {acme: KEY}")
    for key in keys.values():
        if not isinstance(key, str) or len(key) < MIN_KEY_LENGTH or not key.isascii():
            raise ValueError(f"each key must be {MIN_KEY_LENGTH} or more ASCII characters")
    return keys


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class Provider:
    """A member of the federation."""

    id: Id
    """Unique among providers."""
    address: Annotated[Id, AfterValidator(check_address)] | None = None
    """Where its orchestrator listens."""
    borders: tuple[Id, ...] = ()
    """Its border nodes."""


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class Public:
    """The border graph, and the terms that all providers share."""

    _always_written = ("format",)

    format: Annotated[Literal[1], BeforeValidator(known_format)] = FORMAT
    """The version of this file format."""
    sharing: Literal["pooled", "packed"] = "pooled"
    """As in a scenario."""
    objective: Objective = Objective()
    """As in a scenario."""
    providers: Annotated[tuple[Provider, ...], Field(min_length=1)]
    """The members."""
    links: tuple[Link, ...] = ()
    """The links between providers, without their bandwidth."""
    functions: tuple[Function, ...] = ()
    """The catalogue."""

    def __post_init__(self) -> None:
        names: set[str] = set()
        borders: set[str] = set()
        for at, provider in enumerate(self.providers):
            _add_once(names, [provider.id], ("providers", at, "id"))
            _add_once(borders, provider.borders, ("providers", at, "borders"))
        links: set[str] = set()
        for at, link in enumerate(self.links):
            if not link.id:
                raise InputError("'id' is missing", path=("links", at))
            _add_once(links, [link.id], ("links", at, "id"))
            for key, end in (("source", link.source), ("target", link.target)):
                if end not in borders:
                    raise InputError(unknown("border node", end, sorted(borders)), path=("links", at, key))
            if self.owner[link.source] == self.owner[link.target]:
                raise InputError("a link inside one provider belongs in its private file", path=("links", at))
            if link.bandwidth is not None or link.duplex:
                cause = f"`bandwidth` and `duplex` belong in the private file of {self.owner[link.source]!r}"
                raise InputError(cause, path=("links", at))
        _ = self._names

    @cached_property
    def owner(self) -> dict[str, str]:
        """The provider of each border node."""
        return {node: provider.id for provider in self.providers for node in provider.borders}

    @cached_property
    def borders(self) -> dict[str, tuple[str, ...]]:
        """The border nodes of each provider."""
        return {provider.id: provider.borders for provider in self.providers}

    @cached_property
    def catalogue(self) -> dict[str, Function]:
        """The functions by id."""
        return {function.id: function for function in self.functions}

    @cached_property
    def _names(self) -> Names:
        return Names(Scenario(nodes=(Node(id="-"),), functions=self.functions))

    def check_chain(self, request: Request) -> None:
        """Raises InputError unless the chain suits the catalogue. Nodes are private, and not checked."""
        chain = tuple(
            replace(stage, only=None, avoid=None) if stage.only or stage.avoid else stage
            for stage in request.chain
        )
        if chain:
            self._names.request(Request(id=request.id, rate=request.rate, chain=chain))

    def rates(self, request: Request) -> list[float]:
        """The rate of each leg."""
        return leg_rates(request, self.catalogue)

    def gates(self, provider: str, ends: Iterable[str]) -> list[str]:
        """Where a part may enter and leave a provider that has these of a request's ends."""
        return list(dict.fromkeys([*self.borders[provider], *ends]))


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class BorderLink:
    """The limit of a link between providers, kept by the provider of its `source`."""

    id: Id
    """The link's id in the public file."""
    bandwidth: Bandwidth | None = None
    """Mb/s, shared by both directions unless `duplex`. Omitted: no limit."""
    duplex: bool = False
    """True: each direction has the whole bandwidth."""


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class Timing:
    """An orchestrator's time limits, in seconds."""

    timeout: Seconds = 2.0
    """For a peer to answer one message."""
    patience: Seconds = 10.0
    """After which no new round of questions about a request starts."""
    hold: Seconds = 15.0
    """For which this provider keeps a hold."""


@dataclass(frozen=True, kw_only=True, repr=False, config=_CONFIG)
class Private:
    """One provider's own network."""

    _always_written = ("format", "public")

    format: Annotated[Literal[1], BeforeValidator(known_format)] = FORMAT
    """The version of this file format."""
    provider: Id
    """Whose it is."""
    public: Id = "public.yaml"
    """The public file, relative to this one."""
    nodes: Annotated[tuple[Node, ...], Field(min_length=1)]
    """Its nodes, border nodes included."""
    links: tuple[Link, ...] = ()
    """The links between its own nodes."""
    border_links: tuple[BorderLink, ...] = ()
    """The links to other providers that it accounts for."""
    running: tuple[Running, ...] = ()
    """Instances already up."""
    timing: Timing = Timing()
    """How long its orchestrator waits."""
    keys: Annotated[Mapping[Id, str], FROZEN, BeforeValidator(_keys)] = EMPTY
    """By provider, the secret that only the two of them know."""


def _add_once(seen: set[str], names: Iterable[str], path: Path) -> None:
    for name in names:
        if name in seen:
            raise InputError(f"{shorten(name)} is listed twice", path=path)
        seen.add(name)


def interior(public: Public, private: Private) -> Scenario:
    """A provider's own network as a scenario. Raises InputError where the two views disagree."""
    name = private.provider
    if name not in public.borders:
        raise InputError(unknown("provider", name, public.borders), path=("provider",))
    for at, node in enumerate(private.nodes):
        if node.provider not in (None, name) or public.owner.get(node.id, name) != name:
            raise InputError(f"{node.id!r} belongs to another provider than {name!r}", path=("nodes", at))
    if missing := sorted(set(public.borders[name]) - {node.id for node in private.nodes}):
        raise InputError(f"the public file's border node {missing[0]!r} is missing", path=("nodes",))
    owned = [link.id for link in public.links if public.owner[link.source] == name]
    listed: set[str] = set()
    for at, link in enumerate(private.border_links):
        if link.id not in owned:
            raise InputError(unknown(f"border link of {name!r},", link.id, owned), path=("border_links", at))
        _add_once(listed, [link.id], ("border_links", at))
    if missing := [link for link in owned if link not in listed]:
        raise InputError(f"{name!r} accounts for {missing[0]!r}, which is missing", path=("border_links",))
    return Scenario(
        sharing=public.sharing,
        objective=public.objective,
        nodes=tuple(node if node.provider else replace(node, provider=name) for node in private.nodes),
        links=private.links,
        functions=public.functions,
        running=private.running,
    )


def split(scenario: Scenario) -> tuple[Public, dict[str, Private]]:
    """The public view and each provider's private one, with neither addresses nor keys."""
    Gate("private domains", advice="leave it out").scenario(scenario, requests=False)
    owner: dict[str, str] = {}
    nodes: dict[str, list[Node]] = defaultdict(list)
    for at, node in enumerate(scenario.nodes):
        if node.provider is None:
            cause = f"every node needs a provider to be split into domains, and {node.id!r} has none"
            raise UnsupportedError(cause, path=("nodes", at, "provider"))
        owner[node.id] = node.provider
        nodes[node.provider].append(node)
    inside: dict[str, list[Link]] = defaultdict(list)
    limits: dict[str, list[BorderLink]] = defaultdict(list)
    between = []
    for link in scenario.links:
        if owner[link.source] == owner[link.target]:
            inside[owner[link.source]].append(link)
        else:
            limits[owner[link.source]].append(
                BorderLink(id=link.id, bandwidth=link.bandwidth, duplex=link.duplex)
            )
            between.append(replace(link, bandwidth=None, duplex=False))
    borders = {end for link in between for end in (link.source, link.target)}
    public = Public(
        sharing=scenario.sharing,
        objective=scenario.objective,
        providers=tuple(
            Provider(id=name, borders=tuple(node.id for node in nodes[name] if node.id in borders))
            for name in sorted(nodes)
        ),
        links=tuple(between),
        functions=scenario.functions,
    )
    return public, {
        name: Private(
            provider=name,
            nodes=tuple(nodes[name]),
            links=tuple(inside[name]),
            border_links=tuple(limits[name]),
            running=tuple(up for up in scenario.running if owner[up.node] == name),
        )
        for name in sorted(nodes)
    }


def named_nodes(request: Request) -> list[tuple[Path, str]]:
    """The nodes that a request's rules name, each with the path of its list."""
    owners: list[tuple[Path, Request | Stage]] = [((), request)]
    owners += [(("chain", at), stage) for at, stage in enumerate(request.chain)]
    return [
        ((*path, key, "node"), name)
        for path, owner in owners
        for key, selector in (("only", owner.only), ("avoid", owner.avoid))
        if selector
        for name in selector.node or ()
    ]


def redacted(request: Request, hidden: Iterable[str] = ()) -> Request:
    """What a provider needs to serve a request: no id, limits, budget or times, and no hidden node in a rule."""
    secret = set(hidden)

    def rule(selector: Selector | None) -> Selector | None:
        if selector is None or not selector.node:
            return selector
        return replace(selector, node=tuple(name for name in selector.node if name not in secret))

    chain = request.chain
    if secret:
        chain = tuple(replace(stage, only=rule(stage.only), avoid=rule(stage.avoid)) for stage in chain)
    return Request(
        id="-",
        source=request.source,
        target=request.target,
        rate=request.rate,
        chain=chain,
        only=rule(request.only),
        avoid=rule(request.avoid),
        spread=request.spread,
    )
