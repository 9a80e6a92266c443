"""Which of a graph's coordinates and distances are geography, and which are only a drawing."""

import math
from typing import Any, NamedTuple

from chainplan.formats.geography import Position, distance, in_degrees
from chainplan.formats.topology.graph import Edge, Graph, first
from chainplan.model.errors import shorten

DISTANCE_KEYS = ("dist", "distance", "length_km", "km")
LATITUDE_KEYS = ("lat", "latitude")
LONGITUDE_KEYS = ("lon", "longitude", "lng", "long")


class Geography(NamedTuple):
    positions: dict[str, Position]
    """Degrees, by the file's node id."""
    notices: list[str]
    distances_hold: bool = True


def read_geography(graph: Graph) -> Geography:
    """Attributes named as latitude and longitude are degrees. `pos` has to show that it is."""
    named, drawn = {}, {}
    for vertex in graph.vertices:
        lat = first(vertex.attributes, *LATITUDE_KEYS)
        lon = first(vertex.attributes, *LONGITUDE_KEYS)
        if lat is not None and lon is not None:
            if (position := _pair(lat, lon)) is None:
                hint = "; write a decimal point" if "," in f"{lat}{lon}" else ""
                cause = f"expected numbers as latitude and longitude, not {shorten(lat)} and {shorten(lon)}"
                raise graph.error(cause + hint, vertex.place)
            named[vertex.key] = position
        pos = vertex.attributes.get("pos")
        if isinstance(pos, list | tuple) and len(pos) == 2 and (position := _pair(pos[1], pos[0])):
            drawn[vertex.key] = position
    if not named:
        return _from_drawing(drawn, graph.edges) if drawn else Geography({}, [])
    for key, position in named.items():
        if not in_degrees(position):
            notice = f"ignored the coordinates, which are not degrees: node {key} is at {position}"
            return Geography({}, [notice])
    return Geography(named, [])


def _from_drawing(drawn: dict[str, Position], edges: list[Edge]) -> Geography:
    """`pos` is longitude and latitude if most links' stated lengths are the great circles between them."""
    agreed = []
    for edge in edges:
        km = _number(first(edge.attributes, *DISTANCE_KEYS))
        if km is not None and edge.source in drawn and edge.target in drawn:
            agreed.append(
                math.isclose(km, distance(drawn[edge.source], drawn[edge.target]), rel_tol=0.1, abs_tol=2)
            )
    if not agreed:
        return Geography(
            {}, ["took `pos` for a drawing; name coordinates `lat` and `lon` if they are degrees"]
        )
    if 2 * sum(agreed) <= len(agreed):
        return Geography({}, [])
    whole = all(part.is_integer() for position in drawn.values() for part in position)
    if all(map(in_degrees, drawn.values())) and not whole:
        return Geography(drawn, [])
    # topohub measures great circles between SNDlib's pixels too, which gives a city links of 17,000 km.
    return Geography(
        {}, ["ignored the coordinates, which are pixels, and the distances made from them"], False
    )


def _pair(lat: object, lon: object) -> Position | None:
    one, other = _number(lat), _number(lon)
    return None if one is None or other is None else (one, other)


def _number(value: Any) -> float | None:
    try:
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
