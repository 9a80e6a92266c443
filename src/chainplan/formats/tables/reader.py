"""Sheets to parts of a scenario, with the way back from each value to its cell."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from chainplan.formats.ends import ROLES
from chainplan.formats.fragment import Fragment, GraphRow, Prefix, Reading, some
from chainplan.formats.options import ImportOptions
from chainplan.formats.overrides import IGNORE, Overrides
from chainplan.formats.tables.header import Found, called, find_header, mapped, read_header
from chainplan.formats.tables.headings import is_remark
from chainplan.formats.tables.kinds import choose_kind, in_doubt, named_kinds
from chainplan.formats.tables.links import complete_links, fold_directions, note_price
from chainplan.formats.tables.matrices import CELLS, find_matrix, unfolded
from chainplan.formats.tables.numbers import GIVE_UNIT, STATES_UNIT
from chainplan.formats.tables.sheet import Sheet, is_figure
from chainplan.formats.tables.table import Item, Table
from chainplan.formats.tables.transposed import on_its_side
from chainplan.model import InputError
from chainplan.model.errors import Path, shorten
from chainplan.model.wording import counted

HELP_SHEET = "help"
_NO_HEADER = (
    "found no header: nodes and functions need a column `id`, links `source` and `target`, and requests `chain` "
    "or `rate`; --map HEADER=FIELD names yours, and `chainplan import --template` writes an example"
)
_DEMANDS = re.compile("traffic|demand|forecast")
_STAGE_HEADER = re.compile(r"(?<![a-z])([vc]?nf|function|stage)[ _#]*[0-9]*$", re.IGNORECASE)
_ARROW = re.compile(r"\w ?(-?>|→) ?\w")
_OUTDATED = re.compile(
    r"(?<![a-z])(old|previous|prev|obsolete|superseded|archived?|copy|bak|do not use)(?![a-z])"
)


def read_tables(
    sheets: Sequence[Sheet], file: str, options: ImportOptions, overrides: Overrides, notices: list[str]
) -> list[Fragment]:
    """Each sheet is one table, and those of one kind are joined. A matrix of links stays apart."""
    for sheet in sheets:
        sheet.kind, sheet.fields = overrides.kind(file, sheet.name), overrides.fields(file, sheet.name)
    listed: list[Table] = []
    readings: list[Reading] = []
    doubts: list[tuple[InputError, bool]] = []
    matrices: list[Table] = []
    for sheet in _current([each for each in sheets if each.rows], notices):
        said: list[str] = []
        layout, sheet, found = _arranged(sheet, options, said)
        is_clear = found is not None and (found.known >= 2 or "settings" in found.fits or bool(sheet.kind))
        if sheet.name is not None and not named_kinds(sheet) and not is_clear:
            notices.append(f"ignored {sheet.place()}, which has no known header; see --kind and --map")
            texts = (cell for row in sheet.rows.values() for cell in row.values() if isinstance(cell, str))
            if remark := next(filter(STATES_UNIT.search, texts), None):
                notices.append(f"did not apply {shorten(remark)} in {sheet.place()}; {GIVE_UNIT}")
            continue
        if found is None:
            raise sheet.error(
                _NO_HEADER + (f"; --kind '{sheet.name}={IGNORE}' skips it" if sheet.name else "")
            )
        names = (
            [CELLS]
            if layout == "matrix"
            else [name for each in found.titles.items() for name in called(*each)]
        )
        overrides.met(file, sheet.name, names)
        kind, *others = choose_kind(sheet, found)
        if kind == "links" and "requests" in found.fits and (others or "links" not in named_kinds(sheet)):
            error = in_doubt(sheet, found.row, "these columns fit links or requests", ("requests", "links"))
            doubts.append((error, bool(others) and not _has_link_delays(found, options)))
        if others:
            said.append(
                f"took this table for links; if it is traffic, pass --kind {shorten(f'{sheet.name or file}=requests')}"
            )
        table = Table(sheet, read_header(sheet, found, kind, said), said)
        table.read(options)
        if kind == "links":
            fold_directions(table, is_matrix=layout == "matrix")
            note_price(table)
        elif (
            kind == "requests"
            and options.chain is None
            and (layout == "matrix" or _DEMANDS.search(sheet.title))
        ):
            _route_only(table)
        reading = table.reading(layout)
        readings.append(
            replace(reading, columns=(replace(reading.columns[2], header=CELLS),))
            if layout == "matrix"
            else reading
        )
        notices += (f"{sheet.place()}: {each}" if sheet.name else each for each in said)
        (matrices if (layout, kind) == ("matrix", "links") else listed).append(table)
    if not readings and all(sheet.kind != IGNORE for sheet in sheets):
        raise InputError(_NO_HEADER, file=file)
    whole = replace(_fragment(listed, file, options, notices), readings=tuple(readings), doubts=tuple(doubts))
    return [whole, *(replace(_fragment([each], file, options, []), is_matrix=True) for each in matrices)]


def _has_link_delays(found: Found, options: ImportOptions) -> bool:
    """Ends and a delay describe links, unless --chain is there to make requests of them."""
    return options.chain is None and any(
        each.column.path == ("delay",) for each in found.fits["links"].values()
    )


def _current(sheets: list[Sheet], notices: list[str]) -> Iterator[Sheet]:
    """Less those to ignore, and earlier versions of another sheet, such as `Links (old)` beside `Links`."""
    stems = {re.sub(r"[\W_]", "", sheet.title) for sheet in sheets}
    for sheet in sheets:
        stem = re.sub(r"[\W_]|\bof\b", "", _OUTDATED.sub("", sheet.title))
        if not sheet.kind and _OUTDATED.search(sheet.title) and stem in stems:
            notices.append(
                f"ignored {sheet.place()}, taking it for an earlier version of another; --kind reads it"
            )
        elif sheet.kind != IGNORE and (sheet.kind or (sheet.name or "").lower() != HELP_SHEET):
            yield sheet


def _arranged(sheet: Sheet, options: ImportOptions, said: list[str]) -> tuple[str, Sheet, Found | None]:
    """The sheet's layout, and the sheet with a row for each item."""
    if sheet.kind in (None, "links", "requests") and (matrix := find_matrix(sheet)):
        sheet = unfolded(sheet, matrix, options.chain is not None, said)
        return "matrix", sheet, find_header(sheet)
    found = find_header(sheet)
    if turned := on_its_side(sheet, found):
        return "columns", turned, find_header(turned)
    return "rows", sheet, found


def _fragment(tables: list[Table], file: str, options: ImportOptions, notices: list[str]) -> Fragment:
    items: dict[str, list[Item]] = {}
    for table in tables:
        items.setdefault(table.header.kind, []).extend(table.items)
    for kind in ("links", "requests"):
        _note_repeats(items.get(kind, []), kind, notices)
    _name_requests(items.get("requests", []), notices)
    unless_graph = tuple(_gaps(items.get("requests", []), options))
    graph_rows = [_graph_row(item, options) for kind in ("stages", "flows") for item in items.pop(kind, [])]
    settings = _settings(items.pop("settings", []))
    is_map = complete_links(items.get("links", []), options, notices)
    prefixes = [Prefix(i.data["prefix"], i.data["node"], file, i.place()) for i in items.pop("prefixes", [])]

    def locate(path: Path) -> str | None:
        if settings and path[0] in settings.data:
            return settings.place(path)
        return items[str(path[0])][int(path[1])].place(path[2:]) if len(path) > 1 else None

    return Fragment(
        file=file,
        data={kind: [item.data for item in listed] for kind, listed in items.items() if listed}
        | (settings.data if settings else {}),
        locate=locate,
        notices=tuple(notices),
        is_map=is_map,
        is_converted=True,
        attributes={item.data["id"]: item.attributes() for item in items.get("nodes", [])},
        prefixes=tuple(prefixes),
        graph_rows=tuple(graph_rows),
        unless_graph=unless_graph,
        possible_ends=tuple(each for table in tables for each in _possible_ends(table)),
        currencies={name: place for table in reversed(tables) for name, place in table.currencies.items()},
    )


def _route_only(table: Table) -> None:
    """Figures of traffic say where it goes, as SNDlib's demands do, and need not say what it passes."""
    fields = {column.path[0] for column, _ in table.header.columns.values()}
    if table.items and "chain" not in fields and fields >= {"rate", *ROLES}:
        for at, title in table.header.others.items():
            cells = (str(table.sheet.rows[item.row].get(at, "")) for item in table.items)
            is_chain = _STAGE_HEADER.search(title) or any(map(_ARROW.search, cells))
            if is_chain and not (is_remark(title) or mapped(table.sheet, at, title)):
                cause = (
                    f"{shorten(title)} may list functions, and no column is the chain; put each chain in one "
                    f"cell and pass --map {shorten(f'{title}=chain')}, or ={IGNORE}"
                )
                raise table.sheet.error(cause, table.header.row, at)
        for item in table.items:
            item.data["chain"] = []
        table.said.append("the requests have no functions; --chain gives them some")


def _possible_ends(table: Table) -> Iterator[tuple[frozenset[str], InputError]]:
    """A request with no ends is valid, so a header that is not understood would free it of them."""
    sheet, header = table.sheet, table.header
    lacking = [role for role in ROLES if all(column.path != (role,) for column, _ in header.columns.values())]
    if not lacking or header.kind not in ("requests", "flows"):
        return
    for at, title in header.others.items():
        cells = [sheet.rows[item.row][at] for item in table.items if at in sheet.rows[item.row]]
        if not (all(map(is_figure, cells)) or is_remark(title) or mapped(sheet, at, title)):
            choices = " or =".join((*lacking[1:], IGNORE))
            cause = (
                f"{shorten(title)} lists nodes, and no column is the {' or '.join(lacking)}; "
                f"pass --map {shorten(f'{title}={lacking[0]}')} or ={choices}"
            )
            yield frozenset(map(str, cells)), sheet.error(cause, header.row, at)


def _note_repeats(items: list[Item], kind: str, notices: list[str]) -> None:
    """Sheets for two years, or two versions of one, double the capacity or the traffic."""
    firsts: dict[tuple[object, ...], Sheet] = {}
    repeats: dict[tuple[str, str], list[str]] = {}
    for item in items:
        ends = [item.data.get("source"), item.data.get("target")]
        if all(ends):
            key = (frozenset(ends),) if kind == "links" else (*ends, str(item.data.get("chain")))
            if (first := firsts.setdefault(key, item.sheet)) is not item.sheet:
                repeats.setdefault((str(item.sheet.name), str(first.name)), []).append(f"{ends[0]}-{ends[1]}")
    for (name, other), pairs in repeats.items():
        notices.append(
            f"sheet {name!r} adds {counted(len(pairs), kind[:-1])} with the same ends as in sheet {other!r} "
            f"({some(pairs)}); if one is out of date, pass --kind {f'{name}={IGNORE}'!r}"
        )


def _gaps(requests: list[Item], options: ImportOptions) -> Iterator[tuple[str, InputError]]:
    """What each row lacks to be a chain."""
    for item in requests:
        if "rate" not in item.data and options.rate is None:
            yield (
                item.data["id"],
                item.error("the request has no rate; fill it in, or pass --rate or --map", "rate"),
            )
        elif "chain" not in item.data and options.chain is None:
            cause = "the request has no chain; fill it in (- for none), or pass --chain"
            yield item.data["id"], item.error(cause, "chain")


def _graph_row(item: Item, options: ImportOptions) -> GraphRow:
    if item.header.kind == "flows" and "rate" not in item.data and options.rate is None:
        raise item.error("the flow has no rate; fill it in, or pass --rate", "rate")
    return GraphRow(item.data.pop("request"), item.header.kind, item.data, item.sheet.file, item.place)


def _settings(items: list[Item]) -> Item | None:
    if len(items) > 1:
        raise items[1].sheet.error("settings take one row, and this is a second", items[1].row)
    return items[0] if items else None


def _name_requests(items: list[Item], notices: list[str]) -> None:
    numbered, seen = [], set()
    for position, item in enumerate(items, 1):
        name = item.data.get("id")
        if name and name in seen and ("flow" in item.sheet.title or "flow" in item.attributes()):
            cause = (
                f"duplicate id {shorten(name)}; to give one request several flows, use the columns `request` "
                "and `flow` in a sheet or file with `flows` in its name"
            )
            raise item.error(cause, "id")
        seen.add(name)
        if "id" not in item.data:
            item.data["id"] = f"{item.sheet.stem}-{position}"
            numbered.append(item.data["id"])
    if numbered:
        notices.append(f"named the requests that have no id: {some(numbered)}")
