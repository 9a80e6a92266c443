"""What a table of links leaves to be worked out: directions, delays, and what its price means."""

from chainplan.formats.duplex import join_directions
from chainplan.formats.fragment import some
from chainplan.formats.geography import KM_PER_MS, fibre_delay
from chainplan.formats.options import ImportOptions
from chainplan.formats.tables.headings import word
from chainplan.formats.tables.table import Item, Table
from chainplan.model.errors import shorten
from chainplan.model.wording import counted, figure

_HIGH_PRICE = 50
"""Money per Mb/s, over which a price is likelier to be a whole circuit's."""


def fold_directions(table: Table, *, is_matrix: bool) -> None:
    """A matrix has a cell for each direction. A list has a row for each, if it has that for every link."""
    waiting: dict[tuple[object, object], list[Item]] = {}
    pairs, kept = [], []
    for item in table.items:
        source, target = item.data.get("source"), item.data.get("target")
        if waiting.get((target, source)):
            pairs.append((waiting[target, source].pop(0).data, item.data))
        else:
            waiting.setdefault((source, target), []).append(item)
            kept.append(item)
    has_ids = any("id" in item.data for item in table.items)
    if not pairs or not (is_matrix or (len(pairs) == len(kept) and not has_ids)):
        return
    unequal = []
    for link, opposite in pairs:
        if link | {"source": link.get("target"), "target": link.get("source")} != opposite:
            unequal.append(f"{link.get('source')}-{link.get('target')}")
        join_directions(link, opposite)
        if is_matrix and "bandwidth" not in link:
            del link["duplex"]
    table.items = kept
    if not is_matrix:
        table.said.append(f"made one duplex link of each pair of opposite rows ({len(pairs):,})")
    if unequal:
        table.said.append(f"took the worse figures where the two directions differ: {some(unequal)}")


def note_price(table: Table) -> None:
    """Planners list what a circuit costs, or its routing metric, more often than a price for traffic."""
    for at, (column, _) in table.header.columns.items():
        if column.path == ("price",) and not column.is_per_rate:
            title = table.header.titles[at]
            most = max((item.data.get("price", 0) for item in table.items), default=0)
            if most and (most > _HIGH_PRICE or word(title) != "price" or table.currencies):
                table.said.append(
                    f"took {shorten(title)} for a price per Mb/s, so 1 Gb/s costs up to {figure(most * 1000)} "
                    f"a slot on one link; if it is for the whole link, or a routing metric, "
                    f"pass --map {shorten(f'{title}=ignore')}"
                )


def complete_links(items: list[Item], options: ImportOptions, notices: list[str]) -> bool:
    """Turns lengths into delays, and tells whether the table is silent on delay, as a map is."""
    stated = any("delay" in item.data for item in items)
    measured = 0
    if unused := sum("length" in item.data and "delay" in item.data for item in items):
        notices.append(f"did not use the length of {counted(unused, 'link')} whose delay is given")
    for item in items:
        if (km := item.data.pop("length", None)) is not None and "delay" not in item.data:
            item.data["delay"] = fibre_delay(km)
            measured += 1
    if measured:
        notices.append(
            f"took the delay of {counted(measured, 'link')} from length, at {KM_PER_MS:g} km per ms"
        )
    blank = sum("delay" not in item.data and "source" in item.data for item in items)
    if stated and blank and options.delay is None:
        notices.append(f"took a blank delay for 0 on {counted(blank, 'link')}; see --delay")
    return bool(items) and not stated
