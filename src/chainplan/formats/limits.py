"""The limits that keep a broken file from exhausting time or memory."""

from typing import Any

from chainplan.model import InputError

MAX_BYTES = 2**30
MAX_DEPTH = 64
# YAML aliases may expand to this many characters, plus this many times the file's own length.
ALIAS_ALLOWANCE = 5_000_000
ALIAS_RATIO = 50
# What is read out of one package, folder or workbook. Disk images are passed over, and do not count.
MAX_UNPACKED = 2**28
MAX_DESCRIPTOR = 2**24
MAX_ENTRIES = 100_000
MAX_FLOW_GROUPS = 2_000_000

TOO_DEEP = f"nesting goes past the limit of {MAX_DEPTH} levels"


def check_depth(data: Any, file: str | None) -> None:
    """Refuses dicts and lists that nest too deeply."""
    level = [data] if type(data) in (dict, list) else []
    for _ in range(MAX_DEPTH):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if type(outer) is dict else outer)
            if type(inner) is dict or type(inner) is list
        ]
    if level:
        raise InputError(TOO_DEEP, file=file)
