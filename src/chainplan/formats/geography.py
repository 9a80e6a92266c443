"""Distance, and the delay that it causes."""

from decimal import Decimal
from math import asin, cos, radians, sin, sqrt

EARTH_RADIUS_KM = 6371.0088
KM_PER_MS = 200.0
"""Light in glass fibre, at about two thirds of its speed in a vacuum."""

LENGTH_UNITS = {
    "km": Decimal(1),
    "m": Decimal("0.001"),
    "mi": Decimal("1.609344"),
    "ft": Decimal("0.0003048"),
}

Position = tuple[float, float]
"""Latitude and longitude."""


def in_degrees(position: Position) -> bool:
    """Whether this can be a place on Earth."""
    return abs(position[0]) <= 90 and abs(position[1]) <= 180


def distance(one: Position, other: Position) -> float:
    """The great-circle distance in km, by the haversine formula."""
    lat, lon, other_lat, other_lon = map(radians, (*one, *other))
    haversine = sin((other_lat - lat) / 2) ** 2 + cos(lat) * cos(other_lat) * sin((other_lon - lon) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * asin(sqrt(min(1.0, max(0.0, haversine))))


def fibre_delay(km: float) -> float:
    """ms, to a tenth of a microsecond, so that files stay readable and alike on every platform."""
    return round(km / KM_PER_MS, 4)
