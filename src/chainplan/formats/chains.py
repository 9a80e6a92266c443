"""What the names in a chain stand for: functions, network services and their paths."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from chainplan.formats.fragment import Fragment, all_values, some
from chainplan.formats.tables import shorthand
from chainplan.formats.tables.numbers import Notation
from chainplan.model import InputError
from chainplan.model.errors import shorten, unknown


class Chains:
    """A stage may name a service, or a function by its descriptor's name. A function's own id comes first."""

    def __init__(self, fragments: Sequence[Fragment]) -> None:
        self._functions = all_values(fragments, "functions", "id")
        self._services = {name: chain for each in fragments for name, chain in each.services.items()}
        self.graphs = {name: graph for each in fragments for name, graph in each.graphs.items()}
        self._owners = {chain: graph.id for graph in self.graphs.values() for chain in graph.chains}
        meanings = {alias: name for each in fragments for alias, name in each.aliases.items()}
        meanings |= {name: name for name in (*self._services, *self.graphs)}
        self.meanings = {alias: name for alias, name in meanings.items() if alias not in self._functions}
        self._used: set[str] = set()
        self.notices: list[str] = []

    def from_option(self, text: str) -> list[Any]:
        try:
            stages = shorthand.chain(text, Notation(None if "," in text else "."))
        except ValueError as error:
            raise InputError(str(error), place="--chain") from None
        for name in map(_function, stages):
            if name in self.meanings:
                self._use(self.meanings[name])
            elif name not in self._functions:
                known = [*self._functions, *self._services, *self.graphs]
                hint = "" if known else "; add a table, a scenario or descriptors that define it"
                raise InputError(unknown("function", name, known) + hint, place="--chain")
        return stages

    def resolve(self, request: dict[str, Any], *, is_loop: bool) -> dict[str, Any]:
        """A chain that is only a service's name becomes that whole service."""
        chain = request.get("chain")
        if not isinstance(chain, list | tuple):
            return request
        if len(chain) == 1 and not is_loop and (name := self.meanings.get(str(chain[0]), "")) in self.graphs:
            return self.of_service(name, request)
        return request | {"chain": list(self._expand(chain))}

    def of_service(self, name: str, request: dict[str, Any]) -> dict[str, Any]:
        self._use(name)
        if name in self.graphs:
            return self.graphs[name].request(request, self.notices)
        return request | {"chain": list(self._path(name))}

    def under_own_id(self, stage: Any) -> Any:
        """A graph's stage, which may call its function by the descriptor's name."""
        name = self.meanings.get(_function(stage))
        return (
            {**stage, "function": name} if isinstance(stage, Mapping) and name in self._functions else stage
        )

    def spare(self) -> list[str]:
        """The services that no chain names. Where one names a path, the other paths stand alone."""
        whole = {name for name, graph in self.graphs.items() if self._used.isdisjoint(graph.chains)}
        unused = (name for name in self._services if name not in self._used)
        return list(dict.fromkeys(self._owners[n] if self._owners.get(n) in whole else n for n in unused))

    def _use(self, name: str) -> None:
        self._used.update(self.graphs[name].chains if name in self.graphs else (name,))

    def _expand(self, stages: Sequence[Any]) -> Iterator[Any]:
        """What is said of a service's stage holds for each of its functions."""
        for stage in stages:
            if (name := self.meanings.get(_function(stage))) is None:
                yield stage
                continue
            self._use(name)
            for function in self._path(name):
                yield {**stage, "function": function} if isinstance(stage, Mapping) else function

    def _path(self, name: str) -> tuple[str, ...]:
        if name in self.graphs and name not in self._services:
            cause = (
                f"{shorten(name)} has several paths, so it must be the whole chain, with no rules or loop; "
                f"or name one of {some(self.graphs[name].chains)}"
            )
            raise InputError(cause, path=("chain",))
        functions = self._services.get(name, (name,))
        if name in self._owners:
            self.notices.append(
                f"took {name} as a plain chain ({' > '.join(functions)}), without the virtual links, replies "
                f"and other members of {self._owners[name]}; a chain that is only that name has them all"
            )
        return functions


def _function(stage: Any) -> str:
    return str(stage.get("function") if isinstance(stage, Mapping) else stage)
