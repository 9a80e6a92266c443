"""A column that counts a row's circuits, servers or users. Only --map can say that the row's figures are for one."""

import re
from typing import Any

from chainplan.formats.tables.columns import Column

QUANTITY = Column(("quantity",), "number")
MULTIPLIED = {"nodes": ("capacity",), "links": ("bandwidth",), "requests": ("rate", "return_rate")}
COUNTS = re.compile(
    r"(?:(?:#|no|num|number|qty)_?(?:of_)?)?"
    r"(?:qty|quantity|count|anzahl|menge|quantité|cantidad"
    r"|(?:wave|wavelength|lambda|link|circuit|port|(?:lag_)?member|server|host|user|session)(?:s|s?_count))"
)


def multiply(data: dict[str, Any], kind: str) -> None:
    """Raises ValueError where the row has no figure for its quantity to multiply."""
    times = data.pop("quantity", 1)
    if times == 1:
        return
    if MULTIPLIED[kind][0] not in data:
        raise ValueError(f"the row has no {MULTIPLIED[kind][0]} for it to multiply")
    for name in MULTIPLIED[kind]:
        if isinstance(value := data.get(name), dict):
            data[name] = {resource: amount * times for resource, amount in value.items()}
        elif isinstance(value, float):
            data[name] = value * times
