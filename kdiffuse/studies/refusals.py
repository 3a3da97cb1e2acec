"""Refuses a study that is about one cell, for a scenario that has many."""

from kdiffuse._util.errors import InputError
from kdiffuse.scenario.schema import Scenario


def require_one_cell(scenario: Scenario, study: str) -> None:
    if scenario.has_many_cells:
        raise InputError(
            f"{study} is about one cell, and this scenario has populations. To see how their rate, "
            "synchrony and share in block depend on a key, use sweep. To study one of their cells, "
            "make it the [cell] of a scenario of its own."
        )
