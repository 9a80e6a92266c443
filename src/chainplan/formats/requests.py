"""What requests lack, from the options; and services, as chains or as requests of their own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from chainplan.formats.chains import Chains
from chainplan.formats.ends import ROLES, Ends
from chainplan.formats.fragment import Fragment, all_values, some
from chainplan.formats.joining import join_tables
from chainplan.formats.options import ImportOptions
from chainplan.model import InputError
from chainplan.model.errors import unknown
from chainplan.model.wording import counted


def complete_requests(
    fragments: Sequence[Fragment], options: ImportOptions, notices: list[str]
) -> list[Fragment]:
    """The fragments with their requests completed. Each keeps its position, so errors still find it."""
    ends = Ends(fragments)
    fragments = join_tables(_under_own_ids(fragments), ends, notices)
    chains = Chains(fragments)
    given = {
        "chain": None if options.chain is None else chains.from_option(options.chain),
        "source": _end(options.source, "--source", ends),
        "target": _end(options.target, "--target", ends),
        "rate": options.rate,
        "max_delay": options.max_delay,
    }
    given = {key: value for key, value in given.items() if value is not None}
    if not given and not chains.meanings:
        return list(fragments)
    filler = _Filler(given, options.overwrite, chains)
    done = list(map(filler.complete_all, fragments))
    done += _services_as_requests(done, chains, filler, notices)
    notices += dict.fromkeys(chains.notices)
    notices += filler.notices()
    return done


class _Filler:
    """Gives requests the options' values. `given` has them by field."""

    def __init__(self, given: dict[str, Any], overwrite: bool, chains: Chains) -> None:
        self.given, self._overwrite, self._chains = given, overwrite, chains
        self._filled: set[str] = set()
        self._graphs: list[str] = []

    def complete_all(self, fragment: Fragment) -> Fragment:
        requests = []
        with fragment.blaming():
            for at, request in enumerate(fragment.listed("requests")):
                try:
                    requests.append(self._complete(request))
                except InputError as error:
                    raise InputError(error.cause, path=("requests", at, *error.path)) from None
        return replace(fragment, data={**fragment.data, "requests": requests}) if requests else fragment

    def _complete(self, request: Any) -> Any:
        if not isinstance(request, Mapping):
            return request
        if request.get("stages") or request.get("flows"):
            return self._complete_graph(dict(request))
        return self._chains.resolve(self.fill(request), is_loop=_is_loop(request))

    def fill(self, request: Mapping[str, Any]) -> dict[str, Any]:
        filled = dict(request)
        for key, value in self.given.items():
            if (self._overwrite or request.get(key) is None) and not (key in ROLES and _is_loop(request)):
                filled[key] = value
                self._filled.add(key)
        return filled

    def notices(self) -> Iterator[str]:
        flags = {key: f"--{key.replace('_', '-')}" for key in self.given}
        skipped = [flag for key, flag in flags.items() if key != "rate" or self._overwrite]
        if self._graphs and skipped:
            yield (
                f"did not apply {', '.join(skipped)} to {counted(len(self._graphs), 'graph')} "
                f"({some(self._graphs)}), whose flows keep their own values"
            )
        elif idle := [flag for key, flag in flags.items() if key not in self._filled]:
            yield f"no request had need of {some(idle)}; --overwrite replaces the files' values"

    def _complete_graph(self, graph: dict[str, Any]) -> dict[str, Any]:
        """An end or a limit that a flow leaves out is no gap, so only a missing rate is filled."""
        self._graphs.append(str(graph.get("id")))
        if isinstance(graph.get("stages"), list | tuple):
            graph["stages"] = list(map(self._chains.under_own_id, graph["stages"]))
        if "rate" in self.given and isinstance(graph.get("flows"), list | tuple):
            graph["flows"] = list(graph["flows"])
            for at, flow in enumerate(graph["flows"]):
                if isinstance(flow, Mapping) and flow.get("rate") is None:
                    graph["flows"][at] = {**flow, "rate": self.given["rate"]}
                    self._filled.add("rate")
        return graph


def _services_as_requests(
    fragments: Sequence[Fragment], chains: Chains, filler: _Filler, notices: list[str]
) -> list[Fragment]:
    """A request of each service that no chain names. Beside other requests, that takes --rate."""
    spare = chains.spare()
    has_others = any(each.listed("requests") for each in fragments)
    made = [
        name
        for name in spare
        if "rate" in filler.given
        or (not has_others and name in chains.graphs and not chains.graphs[name].needs_rate(filler.given))
    ]
    if rateless := [name for name in spare if name not in made]:
        notices.append(
            f"made no request of {counted(len(rateless), 'service')} ({some(rateless)}), because no rate is "
            "given; pass --rate, with --source and --target, or name a service in a request's chain"
        )
    if not made:
        return []
    requests = [chains.of_service(name, filler.fill({"id": name})) for name in made]
    routed = [r["id"] for r in requests if any("chain" in flow for flow in r.get("flows", [r]))]
    if routed and (lacking := [key for key in ROLES if key not in filler.given]):
        notices.append(
            f"the requests made of services ({some(routed)}) have no {' or '.join(lacking)}, so run "
            f"from or to their outer hosts; see {' and '.join(f'--{key}' for key in lacking)}"
        )
    owner = next(each for each in fragments if each.services)
    return [Fragment(file=owner.file, data={"requests": requests})]


def _under_own_ids(fragments: Sequence[Fragment]) -> Sequence[Fragment]:
    """A file that calls a function by its descriptor's name adds to that function, and defines no other."""
    described = [each for each in fragments if each.aliases]
    own = all_values(described, "functions", "id")
    ids = {a: name for each in described for a, name in each.aliases.items() if name in own and a not in own}

    def renamed(item: Any) -> Any:
        name = str(item.get("id")) if isinstance(item, Mapping) else ""
        return {**item, "id": ids[name]} if name in ids else item

    return [
        replace(each, data={**each.data, "functions": list(map(renamed, functions))})
        if ids and (functions := each.listed("functions"))
        else each
        for each in fragments
    ]


def _is_loop(request: Mapping[str, Any]) -> bool:
    return str(request.get("loop")).lower() in ("true", "yes", "1")


def _end(text: str | None, flag: str, ends: Ends) -> str | list[str] | None:
    if not text:
        return text
    end = ends.nodes(text)
    for name in [end] if isinstance(end, str) else end:
        if ends.ids and name not in ends.known:
            raise InputError(unknown("node", name, ends.ids), place=flag)
    return end


def check_prefixes(fragments: Sequence[Fragment]) -> None:
    """A misspelt node is the prefix table's fault, and not that of the flows which lead to it."""
    if prefixes := [row for each in fragments for row in each.prefixes]:
        ends = Ends(fragments)
        for row in prefixes:
            if ends.ids and row.node not in ends.known:
                raise InputError(unknown("node", row.node, ends.ids), file=row.file, place=row.place)
