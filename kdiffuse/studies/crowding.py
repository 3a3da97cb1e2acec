"""How densely like cells must fire together before the outcome is not that of a lone cell."""

import math
from typing import Any

from kdiffuse._util.errors import InputError, SimulationError
from kdiffuse.engine.planning import draft_run
from kdiffuse.model.build import Plan
from kdiffuse.model.far_field import densest_packing
from kdiffuse.model.glia import room_for_neurons
from kdiffuse.results.layout import CROWDING
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.axes import Axis
from kdiffuse.studies.batch.runner import PointRunner
from kdiffuse.studies.refusals import require_one_cell
from kdiffuse.studies.threshold import search

KEY = "tissue.cell_density"
SCAN = 5  # densities to start from, from none to the most that fit
TOLERANCE = 0.02
SPARSEST = 1.0  # /mm³, at which a cell is as good as alone


def check_crowdable(plan: Plan) -> None:
    require_one_cell(plan.scenario, "--crowding")
    tissue = plan.scenario.tissue
    if tissue is None:
        raise InputError(
            "--crowding: this cell has a thin sheath, which has no cell density. To put it in "
            "tissue, add a [tissue] table, and take out ions.active_fraction and "
            "ions.bath_exchange_time."
        )
    if tissue.size:
        raise InputError(
            "--crowding: a box holds only the cells that are placed in it. Take out tissue.size, "
            "or sweep the `density` of a [[population]]."
        )
    if tissue.bundle_radius:
        raise InputError(
            "--crowding: a bundle counts its fibers, and has no cell density. Take out "
            "tissue.bundle_radius, or use 'kdiffuse threshold --vary fiber.0.count=LOW:HIGH'."
        )
    try:
        draft_run(load_scenario(plan.scenario, {KEY: 0}))
    except InputError as error:
        raise InputError(f"--crowding needs a run of the lone cell. {error}") from None


def critical_density(dynamic: Plan, regime: str, *, progress: bool) -> dict[str, Any]:
    """Variables for a dataset, all from whole runs. `regime` is the outcome of the plan itself."""
    scenario, most = dynamic.scenario, densest_packing(dynamic.scenario, dynamic.model.mesh)
    assert scenario.tissue
    with PointRunner(progress=progress) as runner:
        runs = _Runs(scenario, runner, {float(scenario.tissue.cell_density): regime})
        lone = runs.regimes([0.0])[0]
        below, least = runs.border(0.0, float(math.floor(most)), SCAN)
        # A scan resolves a share of its range, which is too coarse for a very low density.
        while least > max(SPARSEST, below / (1 - TOLERANCE)):
            below, least = runs.border(below, least, 2)
    if reason := runs.failures.get(0.0) or runs.failures.get(least):
        density = 0 if 0.0 in runs.failures else least
        raise SimulationError(
            f"--crowding: the run with {density:,.0f} cells in each mm³ failed, and no lower "
            f"density changed the outcome. {reason}"
        )
    free = room_for_neurons(scenario)
    crowded = "" if math.isnan(least) else runs.regimes([least])[0]
    found = {
        "critical_density": least,
        "critical_density_below": below,
        "critical_regime": crowded,
        "lone_regime": lone,
        "densest_packing": most,
        "critical_share": free * least / most,
        "free_share": free,
    }
    return {name: ((), value, CROWDING[name].attributes) for name, value in found.items()}


class _Runs:
    """The outcome at each density that has been run. That of a failed run is empty."""

    def __init__(self, scenario: Scenario, runner: PointRunner, known: dict[float, str]) -> None:
        self._scenario, self._runner, self._known = scenario, runner, known
        self.failures: dict[float, str] = {}

    def regimes(self, densities: list[float]) -> list[str]:
        if new := [density for density in densities if density not in self._known]:
            scenarios = [load_scenario(self._scenario, {KEY: density}) for density in new]
            for density, point in zip(new, self._runner.run(scenarios), strict=True):
                self._known[density] = str(point.get("regime", ""))
                if point["status"] != "ok":
                    self.failures[density] = str(point["failure_reason"])
        return [self._known[density] for density in densities]

    def border(self, low: float, high: float, scan: int) -> tuple[float, float]:
        """The least density with another outcome than a lone cell's, or NaN, and the one below."""

        def measure(densities: list[float]) -> list[tuple[bool, str]]:
            return [(regime != self._known[0.0], regime) for regime in self.regimes(densities)]

        differs = search(Axis(KEY, [low, high], "/mm³"), scan, measure, TOLERANCE)
        least = min((density for density in differs if differs[density]), default=math.nan)
        return max(density for density in differs if not density >= least), least
