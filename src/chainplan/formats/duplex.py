"""One duplex link from a file's entries for its two directions."""

import math
from collections.abc import Mapping
from typing import Any


def join_directions(link: dict[str, Any], opposite: Mapping[str, Any]) -> None:
    """Changes `link` so that it promises no more than either direction."""
    for key, value in opposite.items():
        if key not in link or key in ("source", "target", "id"):
            link.setdefault(key, value)
        elif key == "bandwidth":
            link[key] = min(link[key], value)
        elif key == "risks":
            link[key] = list(dict.fromkeys((*link[key], *value)))
        elif key == "expansion":
            # A unit adds to both directions, so it takes one of each.
            least = {name: min(link[key].get(name, math.inf), each) for name, each in value.items()}
            link[key] = link[key] | least | {"cost": link[key].get("cost", 0) + value.get("cost", 0)}
        else:
            link[key] = max(link[key], value)
    link["duplex"] = True
