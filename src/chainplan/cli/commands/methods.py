"""`chainplan methods`."""

import dataclasses

from chainplan.cli.shared import AsJson, print_json, print_table
from chainplan.model import InputError
from chainplan.model.support import SERVICE_FIELDS
from chainplan.registry import COMMANDS, ONLINE, find_method, method_names


def methods(as_json: AsJson = False) -> None:
    """List the methods of place and simulate, with their options."""

    rows = []
    supports: dict[str, frozenset[str]] = {}
    buying = []
    for name in method_names("batch", "offline", *ONLINE):
        try:
            found = find_method(name, "batch", "offline", *ONLINE)
        except InputError as error:
            rows.append((name, "none", str(error), ""))
        else:
            supports[name] = found.supports
            # An online method takes `expansion` too, but uses only what is installed.
            if found.mode == "batch" and "Node.expansion" in found.supports:
                buying.append(name)
            commands = ", ".join(command for command, modes in COMMANDS.items() if found.mode in modes)
            options = dataclasses.fields(found.option_class) if found.code else ()
            rows.append((name, commands, found.summary, ", ".join(field.name for field in options)))
    protecting = [name for name in supports if "Request.protect" in supports[name]]
    headers = ("method", "commands", "summary", "options")
    if as_json:
        listed = [dict(zip(headers, row, strict=True)) for row in rows]
        print_json(
            [
                each
                | {
                    "supports": sorted(supports.get(each["method"], ())),
                    "protects": each["method"] in protecting,
                    "buys": each["method"] in buying,
                }
                for each in listed
            ]
        )
        return
    print_table(headers, rows)
    print(
        "\nThese take graphs, return_rate, a choice of ends, max_utilisation, and limits on hops, jitter and a "
        f"stage's delay:\n  {', '.join(name for name in supports if supports[name] >= SERVICE_FIELDS)}\n"
        f"These give backups to requests with `protect`:\n  {', '.join(protecting) or 'none'}\n"
        f"These buy from an `expansion`, where the others use what is installed:\n  {', '.join(buying) or 'none'}\n"
        "A method refuses a field that it does not take, by name. --json lists each method's fields."
    )
