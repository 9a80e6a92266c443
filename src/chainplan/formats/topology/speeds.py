"""A link's bandwidth, from the many ways in which maps give it."""

import re
from collections.abc import Mapping
from typing import Any

from chainplan.formats.topology.graph import first
from chainplan.model.values import RATE_UNITS, quantity

_OC1 = 51.84
_CARRIERS = {"T1": 1.544, "DS1": 1.544, "E1": 2.048, "E3": 34.368, "T3": 44.736, "DS3": 44.736, "FE": 100.0}
_CARRIERS |= {
    f"{name}{order}": speed
    for name in ("OTU", "ODU")
    for order, speed in enumerate((2.5e3, 1e4, 4e4, 1e5), 1)
}
_OPTICAL = re.compile(r"(OC|STM)([1-9][0-9]{0,2})C?")
_ETHERNET = re.compile(r"([1-9][0-9]{0,2})?(?:GE|GBE|GIGE)")
_RATE = re.compile(r"([0-9]{1,6}(?:\.[0-9]{1,6})?) ?([kKMGT])(?:b/s|bps|bit/s)")


def stated_speed(attributes: Mapping[str, Any]) -> float | None:
    """Mb/s, from an attribute that is meant for it. Raises ValueError."""
    if (value := first(attributes, "bandwidth", "bw", "capacity")) is not None:
        return None if str(value).lower() in ("inf", "+inf", "infinity") else quantity(value, RATE_UNITS)
    if "linkspeedraw" in attributes:
        return quantity(attributes["linkspeedraw"]) / 1e6
    if "linkspeed" in attributes:
        prefix = f" {attributes['linkspeedunits']}b/s" if "linkspeedunits" in attributes else ""
        return quantity(f"{attributes['linkspeed']}{prefix}", RATE_UNITS)
    return None


def labelled_speed(attributes: Mapping[str, Any]) -> float | None:
    """Mb/s, from a label that is one speed and nothing else: `OC-192c` but not `< 10 Gbps` or `2x10GE`."""
    text = str(first(attributes, "linklabel", "label"))
    if match := _RATE.fullmatch(text):
        return quantity(f"{match[1]} {match[2]}b/s", RATE_UNITS)
    return carrier_speed(text)


def carrier_speed(text: str) -> float | None:
    """Mb/s, from the name of a line, such as STM-16 or 10GE."""
    # OC192/STM64 names one speed twice.
    speeds = {_carrier(re.sub("[- ]", "", part).upper()) for part in text.split("/")}
    return speeds.pop() if len(speeds) == 1 else None


def _carrier(name: str) -> float | None:
    if match := _OPTICAL.fullmatch(name):
        return round(int(match[2]) * _OC1 * (3 if match[1] == "STM" else 1), 2)
    if match := _ETHERNET.fullmatch(name):
        return 1000.0 * int(match[1] or 1)
    return _CARRIERS.get(name)
