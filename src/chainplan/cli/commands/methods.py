"""`chainplan methods`."""

from chainplan.cli.shared import AsJson, print_json, print_table


def methods(as_json: AsJson = False) -> None:
    """List the methods of place and simulate, with their options."""
    import dataclasses

    from chainplan.methods import find_method, method_names
    from chainplan.model import InputError

    rows = [
        ("auto", "place", "all requests together, with a proven bound", ""),
        ("milp", "place", "the papers' exact model in HiGHS, for small scenarios", ""),
        ("offline", "simulate", "the optimum over time, for small traces", ""),
    ]
    for name in method_names():
        try:
            kind = find_method(name)
        except InputError as error:
            rows.append((name, "none", str(error), ""))
        else:
            options = ", ".join(field.name for field in dataclasses.fields(kind.Options))
            rows.append((name, "place, simulate", kind.summary, options))
    headers = ("method", "commands", "summary", "options")
    if as_json:
        print_json([dict(zip(headers, row, strict=True)) for row in rows])
    else:
        print_table(headers, rows)
