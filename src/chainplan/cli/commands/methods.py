"""`chainplan methods`."""

import dataclasses

from chainplan.cli.shared import AsJson, print_json, print_table
from chainplan.model import InputError
from chainplan.registry import COMMANDS, ONLINE, find_method, method_names


def methods(as_json: AsJson = False) -> None:
    """List the methods of place and simulate, with their options."""

    rows = []
    for name in method_names("batch", "offline", *ONLINE):
        try:
            found = find_method(name, "batch", "offline", *ONLINE)
        except InputError as error:
            rows.append((name, "none", str(error), ""))
        else:
            commands = ", ".join(command for command, modes in COMMANDS.items() if found.mode in modes)
            options = dataclasses.fields(found.option_class) if found.code else ()
            rows.append((name, commands, found.summary, ", ".join(field.name for field in options)))
    headers = ("method", "commands", "summary", "options")
    if as_json:
        print_json([dict(zip(headers, row, strict=True)) for row in rows])
    else:
        print_table(headers, rows)
