"""`chainplan split`."""

from pathlib import Path
from typing import Annotated

import typer

from chainplan.cli.shared import AsJson, ScenarioFile, about, pairs, print_json, print_table


def split(
    scenario: ScenarioFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new or empty folder.")],
    addresses: Annotated[
        list[str] | None,
        typer.Option("--address", metavar="PROVIDER=URL", help="Where one will listen. May be repeated."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The first loopback port, for the others.")
    ] = 8100,
    as_json: AsJson = False,
) -> None:
    """Write each provider's private file, and the public border graph."""
    from chainplan import formats
    from chainplan.domains.files import PUBLIC_FILE, write_split

    loaded = formats.load(scenario)
    with about(scenario):
        members = write_split(loaded, output, pairs(addresses, "--address"), port)
    headers = ("provider", "nodes", "borders", "address", "file")
    rows = []
    for member in members:
        name, nodes = member.private.provider, member.private.nodes
        rows.append((name, len(nodes), len(member.public.borders[name]), member.address, str(member.file)))
    if as_json:
        providers = [dict(zip(headers, row, strict=True)) for row in rows]
        print_json({"public": str(output / PUBLIC_FILE), "providers": providers})
        return
    print_table(headers, rows)
    print(f"Give each provider its own file and {output / PUBLIC_FILE}. It then runs `chainplan serve FILE`.")
