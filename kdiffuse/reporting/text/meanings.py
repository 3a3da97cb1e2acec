"""What the labels of a result mean, for a reader who has not seen the manual."""

from typing import Any

import numpy as np

from kdiffuse.analysis.access import each_run
from kdiffuse.analysis.summary import regime_words
from kdiffuse.reporting.text.sweeps import sweep_points
from kdiffuse.reporting.text.wording import frozen_words, outcome_name
from kdiffuse.results.datasets import RUN_KINDS
from kdiffuse.results.picking import has_populations

CONDITIONS = {
    "control": "The ions are held at rest.",
    "fixed": "The ions are held at rest, and the leak's reversal potential is shifted by hand, as "
    "many models imitate a build-up of K.",
    "dynamic": "The ions move, and the reversal potentials follow them.",
}
OUTCOMES = {
    "block": "Some part of the soma or axon stayed so depolarized that it could not fire.",
    "persistent firing": "Spikes that no stimulus evoked (ectopic spikes) came after the "
    "stimulation, and had not stopped when the run ended.",
    "afterdischarge": "Spikes that no stimulus evoked (ectopic spikes) came after the stimulation, "
    "and stopped by themselves.",
    "conduction failure": "At least one spike started, but did not reach the place of arrival.",
    "pacemaking": "The cell is one that fires by itself, and it went on doing so.",
    "spreading depolarization": "A wave of depolarization crossed the neuropil, carried on by the "
    "K that it let out.",
    "quiet": "There was no block, no failure on the way, and no spike after the stimulation.",
}
# The names that `outcome_name` gives to kinds of "quiet"
OF_QUIET = {
    "evoked spikes only": "Every spike was evoked by a stimulus, and none failed on the way.",
    "firing only during the stimulus": "Spikes that no stimulus evoked (ectopic spikes) came, but "
    "none after the stimulation.",
    "pacemaking that stopped": "The cell is one that fires by itself, and it fell silent.",
}
OF_POPULATIONS = {
    "mean rate": "The spikes of all of a population's cells, for each cell and second of the run.",
    "share in block": "The share of its cells that stayed so depolarized, at the soma or where "
    "their spikes are counted, that they did not fire for 100 ms or more.",
}


def meanings(result: Any) -> dict[str, str]:
    """Of each condition, frozen cause and outcome that this result has."""
    labels = {
        dim: result[dim].values.ravel().tolist()
        for dim in {"condition", "frozen"} & {*result.coords}
    }
    found = {name: CONDITIONS[name] for name in labels.get("condition", [])}
    for name in labels.get("frozen", []):
        found[name] = f"The ions move, with {frozen_words(name)}."
    if has_populations(result):
        return found | OF_POPULATIONS
    regimes = {}
    if result.attrs["kind"] in RUN_KINDS:
        for run in (run for run in each_run(result).values() if "regime" in run):
            regimes[outcome_name(run)] = str(run["regime"].values)
            regimes |= {each: each for each in np.ravel(run.get("fiber_regime", [])).tolist()}
    elif "regime" in result:
        regimes = {regime_words(each): each for each in result["regime"].values.ravel().tolist()}
        if result.attrs["kind"] == "sweep":  # whose table names each point as a run is named
            regimes |= {outcome_name(point): point["regime"] for point in sweep_points(result)}
    return found | {
        name: OF_QUIET.get(name, OUTCOMES[each])
        for name, each in regimes.items()
        if each in OUTCOMES
    }
