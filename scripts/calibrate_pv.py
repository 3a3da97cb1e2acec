"""Calibrates the PV cell's slow Na inactivation on the two rows that allow it, and on no other.

First the rate of entry and the time of recovery, on a grid inside the published ranges, for the τ
and ΔA of 2,500 spikes at 100 Hz. Then the share of the soma's channels that have the gate, for the
soma to lose under half of what the axon loses. Up to 15 minutes on two cores; it resumes.
"""

import itertools
import math

import xarray as xr

import kdiffuse
from kdiffuse import analysis
from kdiffuse.validation.targets import load_targets

# Entry runs from 0.1 Hz at 0 mV (Barela et al. 2006) to 3.4 Hz (Fleidervish et al. 1996), and
# recovery at −70 mV from 1.6 s (Fleidervish) to 140 s (Barela).
ENTRY_RATES = [0.8, 1.2, 1.8]  # Hz
RECOVERY_TIMES = [11_000, 50_000, 140_000]  # ms
SOMA_FRACTIONS = [1, 0.5, 0.25, 0]
SETTINGS = {
    "run.duration": "25.2 s",
    "record.interval": "1 s",
    "record.locations": ["soma", "distal_axon"],
    "record.calcium": [],
}


def measure(point: xr.Dataset) -> dict[str, float]:
    def amplitudes(location: str) -> xr.DataArray:
        slope = point["spike_max_dvdt"].sel(location=location).dropna("spike")
        return slope / slope[:5].mean()

    axon, soma = amplitudes("distal_axon"), amplitudes("soma")
    fit = analysis.fit_decay(point["spike_time"].sel(location="distal_axon")[: axon.size], axon)
    share = float((1 - soma[-5:].mean()) / (1 - axon[-5:].mean()))
    fitted = {"tau": fit.tau.value / 1000, "delta_a": fit.delta_a.value}
    return fitted | {"somatic_share": share, "lost": int(point["pulse_count"]) - axon.size}


def measured(vary: dict[str, list[float]], fixed: dict[str, float]) -> list[tuple[dict, dict]]:
    grid = kdiffuse.sweep(
        "pv-100hz", vary, SETTINGS | fixed, traces=True, output="outputs/pv-calibration.nc"
    )
    found = []
    for values in itertools.product(*vary.values()):
        chosen = dict(zip(vary, values, strict=True))
        result = measure(grid.sel({key.replace(".", "_"): value for key, value in chosen.items()}))
        print(chosen, {name: float(f"{value:.3g}") for name, value in result.items()}, flush=True)
        found.append((chosen, result))
    return found


def main() -> None:
    rows = {r.measure: r for r in load_targets()["pv"].rows if r.quantity.startswith("calibrated")}

    def distance(result: dict[str, float]) -> float:
        if result["lost"]:  # the row is of 2,500 spikes in the distal axon
            return math.inf
        return sum(math.log(result[n] / float(rows[n].published)) ** 2 for n in ("tau", "delta_a"))

    rates = {"cell.slow_entry_rate": ENTRY_RATES, "cell.slow_recovery_time": RECOVERY_TIMES}
    best, _ = min(measured(rates, {"cell.soma_slow_fraction": 0}), key=lambda p: distance(p[1]))
    # The soma is made no more different from the axon than it has to be.
    for chosen, result in measured({"cell.soma_slow_fraction": SOMA_FRACTIONS}, best):
        if not result["lost"] and all(row.met_by(result[name]) for name, row in rows.items()):
            print("Calibrated:", best | chosen)
            return
    raise SystemExit("No point of the grid meets both rows.")


if __name__ == "__main__":
    main()
