"""What requests lack, from the options; and services, as chains or as requests of their own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from chainplan.formats.fragment import Fragment, some
from chainplan.formats.options import ImportOptions
from chainplan.model import InputError
from chainplan.model.errors import unknown
from chainplan.model.wording import counted


def complete_requests(
    fragments: Sequence[Fragment], options: ImportOptions, notices: list[str]
) -> list[Fragment]:
    """The fragments with their requests completed. Each keeps its position, so errors still find it."""
    fragments = _under_own_ids(fragments)
    chains = _Chains(fragments)
    given = {
        "chain": None if options.chain is None else chains.from_option(options.chain),
        "source": _node(options.source, "--source", fragments),
        "target": _node(options.target, "--target", fragments),
        "rate": options.rate,
        "max_delay": options.max_delay,
    }
    given = {key: value for key, value in given.items() if value is not None}
    if not given and not chains.meanings:
        return list(fragments)
    filled = dict.fromkeys(given, 0)

    def complete(request: Any) -> Any:
        if not isinstance(request, Mapping):
            return request
        request = dict(request)
        is_loop = str(request.get("loop")).lower() in ("true", "yes", "1")
        for key, value in given.items():
            if (options.overwrite or request.get(key) is None) and not (
                is_loop and key in ("source", "target")
            ):
                request[key] = value
                filled[key] += 1
        if isinstance(request.get("chain"), list | tuple):
            request["chain"] = list(chains.expand(request["chain"]))
        return request

    done = [
        replace(each, data={**each.data, "requests": [complete(request) for request in requests]})
        if (requests := _listed(each, "requests"))
        else each
        for each in fragments
    ]
    spare = {
        name: chain for each in fragments for name, chain in each.services.items() if name not in chains.used
    }
    if spare and options.rate is None:
        notices.append(
            f"made no request of {counted(len(spare), 'service')} ({some(spare)}), because no rate is given; "
            "pass --rate, with --source and --target, or name a service in a request's chain"
        )
    elif spare:
        requests = [complete({"id": name}) | {"chain": list(chain)} for name, chain in spare.items()]
        owner = next(each for each in fragments if each.services)
        done.append(Fragment(file=owner.file, data={"requests": requests}))
        if lacking := [key for key in ("source", "target") if key not in given]:
            notices.append(
                f"the requests made of services ({some(spare)}) have no {' or '.join(lacking)}, so run "
                f"from or to their outer hosts; see {' and '.join(f'--{key}' for key in lacking)}"
            )
    if idle := [f"--{key.replace('_', '-')}" for key, number in filled.items() if not number]:
        notices.append(f"no request had need of {some(idle)}; --overwrite replaces the files' values")
    return done


def _under_own_ids(fragments: Sequence[Fragment]) -> Sequence[Fragment]:
    """A file that calls a function by its descriptor's name adds to that function, and defines no other."""
    described = [each for each in fragments if each.aliases]
    own = _values(described, "functions", "id")
    ids = {a: name for each in described for a, name in each.aliases.items() if name in own and a not in own}

    def renamed(item: Any) -> Any:
        name = str(item.get("id")) if isinstance(item, Mapping) else ""
        return {**item, "id": ids[name]} if name in ids else item

    return [
        replace(each, data={**each.data, "functions": list(map(renamed, functions))})
        if ids and (functions := _listed(each, "functions"))
        else each
        for each in fragments
    ]


class _Chains:
    """A stage may name a service, or a function by its descriptor's name. A function's own id comes first."""

    def __init__(self, fragments: Sequence[Fragment]) -> None:
        self._functions = _values(fragments, "functions", "id")
        self._services = {name: chain for each in fragments for name, chain in each.services.items()}
        meanings = {alias: name for each in fragments for alias, name in each.aliases.items()}
        meanings |= {name: name for name in self._services}
        self.meanings = {alias: name for alias, name in meanings.items() if alias not in self._functions}
        self.used: set[str] = set()

    def from_option(self, text: str) -> list[Any]:
        from chainplan.formats.tables.numbers import Notation
        from chainplan.formats.tables.shorthand import chain

        try:
            stages = list(self.expand(chain(text, Notation(None if "," in text else "."))))
        except ValueError as error:
            raise InputError(str(error), place="--chain") from None
        for name in map(_function, stages):
            if name not in self._functions:
                known = [*self._functions, *self._services]
                hint = "" if known else "; add a table, a scenario or descriptors that define it"
                raise InputError(unknown("function", name, known) + hint, place="--chain")
        return stages

    def expand(self, stages: Sequence[Any]) -> Iterator[Any]:
        """What is said of a service's stage holds for each of its functions."""
        for stage in stages:
            if (name := self.meanings.get(_function(stage))) is None:
                yield stage
                continue
            self.used.add(name)
            for function in self._services.get(name, (name,)):
                yield {**stage, "function": function} if isinstance(stage, Mapping) else function


def _function(stage: Any) -> str:
    return str(stage.get("function") if isinstance(stage, Mapping) else stage)


def _listed(fragment: Fragment, section: str) -> Sequence[Any]:
    """A section, if it is a list. Merging says what is wrong with any other."""
    items = fragment.data.get(section)
    return items if isinstance(items, list | tuple) else ()


def _values(fragments: Sequence[Fragment], section: str, key: str) -> dict[str, None]:
    items = (item for each in fragments for item in _listed(each, section) if isinstance(item, Mapping))
    return dict.fromkeys(str(item[key]) for item in items if key in item)


def _node(name: str | None, flag: str, fragments: Sequence[Fragment]) -> str | None:
    ids = {} if name is None else _values(fragments, "nodes", "id")
    if name and ids and name not in ids | _values(fragments, "nodes", "name"):
        raise InputError(unknown("node", name, ids), place=flag)
    return name


def check_prefixes(fragments: Sequence[Fragment]) -> None:
    """A misspelt node is the prefix table's fault, and not that of the flows which lead to it."""
    if prefixes := [row for each in fragments for row in each.prefixes]:
        ids = _values(fragments, "nodes", "id")
        known = ids | _values(fragments, "nodes", "name")
        for row in prefixes:
            if ids and row.node not in known:
                raise InputError(unknown("node", row.node, ids), file=row.file, place=row.place)
