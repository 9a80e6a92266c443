"""The fields that the exporters have been written for. They refuse any other that a scenario sets."""

from chainplan.model import Scenario
from chainplan.model.support import RESILIENCE_FIELDS, Gate

EXPORTED_FIELDS = RESILIENCE_FIELDS
"""Add a field once every exporter writes it, refuses it by name, or needs only the plan's check of it."""


def require_exportable(scenario: Scenario) -> None:
    """Raises UnsupportedError for a field that an export would leave out without a word."""
    Gate("an export", EXPORTED_FIELDS, "place the scenario without it").scenario(scenario)
