"""`chainplan import`: topologies and parts of scenarios to one scenario."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from chainplan.cli.shared import AsJson, check_output, pairs, print_json, warn


def register(app: typer.Typer) -> None:
    app.command("import")(import_)


def _option(flag: str, metavar: str, panel: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _amounts(settings: list[str] | None, flag: str) -> dict[str, str] | None:
    """`cpu=64,memory=256`, or the flag repeated. Only a comma before a name separates: 0,5 is an error."""
    parts = (part for setting in settings or () for part in re.split(r",(?=[^,=]*=)", setting))
    return pairs(parts, flag) or None


def import_(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="GraphML, GML, node-link JSON, a name like topozoo/Abilene, or all or part of a scenario.",
            show_default=False,
        ),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The scenario to write: JSON if it ends in .json, else YAML."),
    ],
    capacity: Annotated[
        list[str] | None,
        _option("--capacity", "RESOURCE=AMOUNT", "Nodes", "Of each host: cpu=64,memory=256GiB or unlimited."),
    ] = None,
    price: Annotated[
        list[str] | None, _option("--price", "RESOURCE=PRICE", "Nodes", "Per unit and slot: cpu=0.04.")
    ] = None,
    host: Annotated[
        list[str] | None,
        _option(
            "--host",
            "NODES",
            "Nodes",
            "Which nodes host: an id, a name, a pattern (New*), ATTRIBUTE=VALUE, or top:N for those with "
            "the most links. May be repeated.",
        ),
    ] = None,
    bandwidth: Annotated[
        str | None, _option("--bandwidth", "RATE", "Links", "In Mb/s, or as 10Gb/s.")
    ] = None,
    delay: Annotated[
        str | None, _option("--delay", "MS", "Links", "For links with no delay, length or coordinates.")
    ] = None,
    link_price: Annotated[
        str | None, _option("--link-price", "PRICE", "Links", "Per crossing, Mb/s and slot.")
    ] = None,
    duplex: Annotated[
        bool,
        typer.Option("--duplex", help="Each direction has the whole bandwidth.", rich_help_panel="Links"),
    ] = False,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Options replace the files' values, and do not just fill gaps."),
    ] = False,
    keep_ids: Annotated[
        bool, typer.Option("--keep-ids", help="Keep a topology's node numbers as ids, in place of labels.")
    ] = False,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The code page, such as cp1252, of files not in Unicode."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Merge topologies and parts of scenarios into one scenario."""
    from chainplan.formats import ImportOptions, import_scenario
    from chainplan.formats.fragment import count

    check_output(output, *files)
    unlimited = [each.strip().lower() for each in capacity or ()] == ["unlimited"]
    options = ImportOptions(
        capacity="unlimited" if unlimited else _amounts(capacity, "--capacity"),
        price=_amounts(price, "--price"),
        hosts=tuple(host or ()),
        bandwidth=bandwidth,
        delay=delay,
        link_price=link_price,
        duplex=duplex,
        overwrite=overwrite,
        keep_ids=keep_ids,
        encoding=encoding,
    )
    scenario, notices = import_scenario(files, options)
    scenario.save(output)
    for notice in notices:
        warn(f"note: {notice}")
    counts = {
        "node": len(scenario.nodes),
        "host": sum(node.capacity is not None for node in scenario.nodes),
        "link": len(scenario.links),
        "function": len(scenario.functions),
        "request": len(scenario.requests),
    }
    if as_json:
        print_json({"output": str(output), **{f"{k}s": n for k, n in counts.items()}, "notices": notices})
    else:
        print(f"Wrote {output}: {', '.join(count(number, kind) for kind, number in counts.items())}.")
