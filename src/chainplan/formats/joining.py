"""Completes the requests of tables once every input is read: their ends, stages and flows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from chainplan.formats.ends import ROLES, Ends
from chainplan.formats.fragment import Fragment, GraphRow, all_values, lookalikes
from chainplan.model.errors import Path, shorten, unknown


def join_tables(fragments: Sequence[Fragment], ends: Ends, notices: list[str]) -> list[Fragment]:
    """Rows of stages and flows join the request that they name, in whichever input, or else make it."""
    rows: dict[str, list[GraphRow]] = {}
    for row in (row for each in fragments for row in each.graph_rows):
        rows.setdefault(row.request, []).append(row)
    for name, error in (pair for each in fragments for pair in each.unless_graph):
        if name not in rows:
            raise error
    for names, error in (pair for each in fragments for pair in each.possible_ends):
        if names <= ends.known.keys():
            raise error
    notices += lookalikes(rows, "graph")
    if rows:
        fragments = [*fragments, _unlisted(rows, all_values(fragments, "requests", "id"))]
    functions = all_values(fragments, "functions", "id")
    functions |= dict.fromkeys(alias for each in fragments for alias in each.aliases)
    joined = []
    for fragment in fragments:
        requests = [
            _with_choices(each, ends) if fragment.is_converted else each
            for each in fragment.listed("requests")
        ]
        borrowed = dict(fragment.borrowed)
        for at, request in enumerate(requests if rows else ()):
            if isinstance(request, Mapping) and (own := rows.get(str(request.get("id")))):
                requests[at], places = _graph(request, own, ends, functions)
                if not requests[at].get("flows"):
                    notices.append(f"{own[0].file}: the graph {own[0].request} has stages but no flows")
                borrowed |= {("requests", at, *path): row for path, row in places.items()}
        if requests:
            fragment = replace(fragment, data={**fragment.data, "requests": requests}, borrowed=borrowed)
        joined.append(fragment)
    return joined


def _unlisted(rows: Mapping[str, list[GraphRow]], listed: Collection[str]) -> Fragment:
    """The requests that only stages and flows name. They come last, whatever the order of the files."""
    firsts = [own[0] for name, own in rows.items() if name not in listed]
    return Fragment(
        file=None,
        data={"requests": [{"id": row.request} for row in firsts]},
        borrowed={("requests", at): row for at, row in enumerate(firsts)},
    )


def _with_choices(request: Mapping[str, Any], ends: Ends) -> Mapping[str, Any]:
    found = {
        role: ends.nodes(request[role])
        for role in ROLES
        if role in request and request[role] not in ends.known
    }
    return {**request, **found} if found else request


def _graph(
    request: Mapping[str, Any], rows: list[GraphRow], ends: Ends, functions: Collection[str]
) -> tuple[dict[str, Any], dict[Path, GraphRow]]:
    """The request, and the row behind each stage and flow. With no stages given, flows name functions."""
    graph: dict[str, Any] = dict(request)
    places: dict[Path, GraphRow] = {}

    def add(section: str, item: Mapping[str, Any], row: GraphRow) -> None:
        earlier = graph.get(section) or []
        if not isinstance(earlier, list | tuple):
            raise row.error(f"the `{section}` that {shorten(row.request)} already has are not a list")
        places[section, len(earlier)] = row
        graph[section] = [*earlier, item]

    for row in rows:
        if row.section == "stages":
            add("stages", row.data, row)
    stated = graph.get("stages")
    stated = stated if isinstance(stated, list | tuple) else ()
    stages = [str(each.get("id")) for each in stated if isinstance(each, Mapping)]
    for row in rows:
        if row.section == "flows":
            flow = _flow(row, ends, stages if stated else functions, "stage" if stated else "function")
            at_ends = [end["stage"] for role in ROLES if isinstance(end := flow.get(role), dict)]
            for name in (*flow.get("chain", ()), *at_ends):
                if not stated and name not in stages:
                    stages.append(name)
                    add("stages", {"id": name, "function": name}, row)
            add("flows", flow, row)
    return graph, places


def _flow(row: GraphRow, ends: Ends, stages: Collection[str], noun: str) -> dict[str, Any]:
    flow = dict(row.data)
    for name in flow.get("chain", ()):
        if not isinstance(name, str):
            cause = "a flow's chain has only names; put a stage's rules in a table of stages, and limits on the flow"
            raise row.error(cause, "chain")
        if name not in stages:
            hint = (
                ""
                if noun == "stage"
                else f"{shorten(row.request)} has no stages, so its flows name functions: "
            )
            raise row.error(hint + unknown(noun, name, stages), "chain")
    for role in ROLES:
        if role in flow:
            try:
                end = flow[role] = ends.of_flow(flow[role], stages)
            except ValueError as error:
                raise row.error(str(error), role) from None
            if isinstance(end, str) and ends.ids and end not in ends.known:
                raise row.error(unknown(f"node or {noun}", end, [*ends.ids, *stages]), role)
    return flow
