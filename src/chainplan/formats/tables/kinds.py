"""What a table holds, from its columns and the name of its sheet or file."""

import re
from collections.abc import Sequence

from chainplan.formats.tables.header import Found
from chainplan.formats.tables.headings import Rank, find_column, is_remark, word
from chainplan.formats.tables.sheet import Sheet
from chainplan.model import InputError
from chainplan.model.errors import shorten

_NAMES = {
    "nodes": r"node|site|host|\bpops?\b|location|data ?cent",
    "links": r"link|edge|circuit|cable|fib(re|er)|trunk|\bspans?\b|backbone|topology",
    "risks": r"risk|srlg|\bducts?\b",
    "functions": r"function|[vc]nf",
    "requests": r"request|demand|chain|traffic|\borders?\b|forecast|flow|(customer|service)(?!.*net)",
    "running": "running",
    "prefixes": "prefix|subnet",
}
_ALIKE = ({"links", "requests"}, {"nodes", "functions"})
_UNTOLD = "the columns do not tell what this table holds"
_DECISIVE = ("chain", "service_chain", "site", "function", "vnf")
_ANYTHINGS = ("id", "name", "label")


def named_kinds(sheet: Sheet) -> list[str]:
    """The kinds of table that the name of the sheet or file suggests."""
    return [kind for kind, words in _NAMES.items() if re.search(words, sheet.title.replace("_", " "))]


def in_doubt(
    sheet: Sheet, row: int | None, cause: str, kinds: Sequence[str], at: int | None = None
) -> InputError:
    """An error that names the options which settle it."""
    options = " or ".join(
        (shorten(f"{sheet.name or sheet.file}={kinds[0]}"), *(f"={kind}" for kind in kinds[1:]))
    )
    return sheet.error(
        f"{cause}; pass --kind {options}, and --map HEADER=FIELD for any unknown column", row, at
    )


def choose_kind(sheet: Sheet, found: Found) -> list[str]:
    """One kind, or links and requests where only the other inputs can tell. Raises InputError in doubt."""
    if sheet.kind:
        return [sheet.kind]
    named = named_kinds(sheet)
    kinds = [kind for kind in found.fits if found.count(kind) == found.known]
    kinds = [kind for kind in kinds if kind in named] or kinds
    if len(kinds) > 1 and "risks" in kinds:
        # As either kind, `link,srlg` says the same.
        return ["risks"]
    exact = max(found.count(kind, Rank.EXACT) for kind in kinds)
    kinds = [kind for kind in kinds if found.count(kind, Rank.EXACT) == exact]
    if kinds == ["links", "requests"]:
        return kinds
    if len(kinds) > 1:
        raise in_doubt(sheet, found.row, f"these columns fit {' or '.join(kinds)}", kinds)
    if kinds[0] not in named:
        if other := _as_named(sheet, found, kinds[0], named):
            return [other]
        if kinds[0] in ("nodes", "functions"):
            _refuse_slight(sheet, found, kinds[0])
        elif kinds == ["requests"] and not _shows_traffic(found):
            raise in_doubt(sheet, found.row, _UNTOLD, list(dict.fromkeys([*named, "requests", "links"])))
    return kinds


def _shows_traffic(found: Found) -> bool:
    """With no ends or chain, a rate and a latency may as well be those of links whose ends are unknown columns."""
    own = found.fits["requests"].values()
    if any(each.column.path[0] in ("source", "target", "chain") for each in own):
        return True
    return len(found.titles) - len(own) < 2 and any(
        each.rank <= Rank.EXACT and each.column.path != ("id",) for each in own
    )


def _as_named(sheet: Sheet, found: Found, kind: str, named: list[str]) -> str | None:
    """Kinds that share most columns differ by a stray one, which must not turn traffic into capacity."""
    own = found.fits[kind]
    other = next((each for each in named if {kind, each} in _ALIKE and each in found.fits), None)
    if other is None or any(word(found.titles[at]) in _DECISIVE for at in own):
        return None
    for at in _exclusive(found, kind, other):
        what = "file" if sheet.name is None else "sheet"
        cause = f"{shorten(found.titles[at])} is a column of {kind}, but the {what}'s name suggests {other}"
        raise in_doubt(sheet, found.row, cause, (other, kind), at)
    return other


def _exclusive(found: Found, kind: str, other: str) -> list[int]:
    """The columns that speak for one kind against another."""
    return [
        at for at, each in found.fits[kind].items() if at not in found.fits[other] and each.rank <= Rank.LOOSE
    ]


def _refuse_slight(sheet: Sheet, found: Found, kind: str) -> None:
    """Almost any list has a name and a latency or a region, so these alone prove little."""
    own = found.fits[kind]
    ids = [at for at, each in own.items() if each.column.path in (("id",), ("name",))]
    if any(word(found.titles[at]) not in _ANYTHINGS and own[at].rank <= Rank.LOOSE for at in ids):
        return
    other = "functions" if kind == "nodes" else "nodes"
    if other in found.fits and len(ids) == 1 and not _exclusive(found, kind, other):
        raise in_doubt(sheet, found.row, "these columns fit nodes or functions", ("nodes", "functions"))
    telling = [
        each
        for at, each in own.items()
        if at not in ids and each.column.path != ("delay",) and each.rank <= Rank.LOOSE
    ]
    foreign = [
        text
        for at, text in found.titles.items()
        if at not in own
        and not is_remark(text)
        and any(
            (named := find_column(other, text)) and named.column.path != ("id",)
            for other in ("links", "requests")
        )
    ]
    unread = len(found.titles) - len(own)
    if (foreign or not telling) and (unread or kind == "functions"):
        raise in_doubt(sheet, found.row, _UNTOLD, (kind, "links", "requests"))
