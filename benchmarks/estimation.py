"""Measures fits and ensembles: python benchmarks/estimation.py [PART]...

The parts are speed, recovery, coverage and repeats. Each table is printed, and written to
outputs/benchmarks/. Coverage also goes into docs/fitting.md.
Run `speed` on an idle machine.
"""

import shutil
from collections import defaultdict
from functools import cache

import numpy as np
from measuring import WORK, goal, goals, once, publish_chosen, table
from measuring import kdiffuse as command
from scipy.signal import lfilter

import kdiffuse
from kdiffuse._util.resources import available_cores
from kdiffuse.analysis.residuals import goodness_of_fit
from kdiffuse.lab.fit.solving import solve, usual_trials
from kdiffuse.lab.fit.trains import Train
from kdiffuse.reporting.text.runs import findings
from kdiffuse.studies.ranges import Range, quasi_random, shares_of, values_at

DEMO = "mossy-afterdischarge"
SHEATH_RANGES = [
    "ions.active_fraction=0.02:1:log",
    "ions.periaxonal_width=10nm:80nm:log",
    "ions.bath_exchange_time=50:3000:log",
    "glia.scale=0.25:4:log",
    "pump.half_na=5:20:log",
    "pump.half_k=1:4:log",
    "ions.reference_k=3.5:5.5",
    "ions.cl_leak_fraction=0:0.3",
    "ions.periaxonal_tortuosity=1.2:2",
]
NOISE = 0.01  # of the first amplitude
SEEDS = 60

FIBER = {
    "cell": {"model": "mossy_fiber", "boutons": 2},
    "stimulus": [{"kind": "train", "start": 10, "count": 40}],
    "record": {"axon_attached": "bouton2", "axon_delay": 1.5, "axon_window": 4},
    "run": {"duration": 850},
}
# Each hidden key: its true value, which is not its default, and its bounds.
TWO = {"ions.active_fraction": (0.3, "0.02:1:log"), "cell.inactivating_fraction": (0.7, "0:1")}
FOUR = TWO | {"ions.bath_exchange_time": (150, "20:2000:log"), "cell.g_na": (65, "35:120:log")}
RATIO = {"ions.periaxonal_width": (0.02, "0.01:0.1:log"), "ions.active_fraction": (0.2, "0.05:1")}
PV = {
    "cell.slow_entry_rate": (2, "0.1:10:log"),
    "cell.slow_recovery_time": (30_000, "2000:500000:log"),
    "ions.active_fraction": (0.2, "0.01:1:log"),
}


def bursts(count, trains, period):
    train = {"stimulus.count": count, "stimulus.repeats": trains, "stimulus.period": period}
    return train | {"run.duration": (trains - 1) * period + 20 * count + 50}


SHORT = {"steady": {}, "paused": bursts(25, 2, 800)}
LONG = {"long": {"stimulus.count": 200, "run.duration": 4050}, "bursts": bursts(8, 12, 300)}


def truth(hidden):
    return {key: value for key, (value, _) in hidden.items()}


def bounds(hidden):
    return {key: limits for key, (_, limits) in hidden.items()}


def recorded(scenario, changes):
    """Spike times and patch currents, from the NEURON engine unless `changes` names the other."""
    run = kdiffuse.run(scenario, changes)
    return run["paired_time"].values, run["paired_amplitude"].values[:, 0]


def noisy(times, amplitudes, seed):
    noise = np.random.default_rng(seed).normal(0, NOISE * amplitudes[0], amplitudes.size)
    return times, amplitudes + noise


def recovery():
    fine = FIBER | {"run": FIBER["run"] | {"dt": 0.02}}
    cases = {
        "two keys": (FIBER, TWO, SHORT | LONG),
        "four keys": (FIBER, FOUR, SHORT | LONG),
        "four keys, 0.02 ms": (fine, FOUR, SHORT | LONG),
        "four keys, short trains": (FIBER, FOUR, SHORT),
        "a ratio, short trains": (FIBER, RATIO, SHORT),
    }
    rows, said, cautioned = [], [], defaultdict(list)
    for case, (fiber, hidden, protocols) in cases.items():
        data = {
            label: noisy(*recorded(fiber, truth(hidden) | changes), seed)
            for seed, (label, changes) in enumerate(protocols.items())
        }
        found = findings(kdiffuse.fit(fiber, bounds(hidden), data=data))
        for (key, best, interval, _, verdict), true in zip(
            found.table[1:], truth(hidden).values(), strict=True
        ):
            rows.append([case, key, f"{true:g}", best, interval, verdict])
        said += [line for line in found.lines if "cannot tell" in line]
        for caution in found.cautions:
            cautioned[caution].append(case)
    said += [f"A caution ({'; '.join(named)}): {caution}" for caution, named in cautioned.items()]
    header = ["case", "key", "truth", "best value", "95% interval", "verdict"]
    return (
        "The data are four protocols in a mossy fiber of two boutons, or only the two short ones. "
        f"They are made on NEURON, with noise of {NOISE:.0%} of the first amplitude, and fitted on "
        "the fast engine. The time step is 0.05 ms, unless a case gives another.\n\n"
        f"{table(header, rows)}\nThe true ratio is 0.1 µm. " + "\n\n".join(said) + "\n"
    )


def repeats():
    clean, true = recorded(FIBER, truth(TWO)), np.array(list(truth(TWO).values()))
    held = np.zeros(true.size, int)
    for seed in range(SEEDS):
        data = {"train": noisy(*clean, seed)}
        found = kdiffuse.fit(FIBER, bounds(TWO), data=data, seed=seed, confirm=False)
        held += (found["lower"].values <= true) & (true <= found["upper"].values)
    header = ["key", f"intervals that hold the truth, in {SEEDS} fits to one train with new noise"]
    return table(
        header, [[key, f"{n} ({n / SEEDS:.0%})"] for key, n in zip(TWO, held, strict=True)]
    )


SQUID = {"stimulus.count": 40, "stimulus.amplitude": 200, "run.duration": 820}
SQUID_TRUTH = {"ions.periaxonal_width": 0.04, "ions.bath_exchange_time": 90}
SQUID_RANGES = [
    Range("ions.periaxonal_width", 0.02, 0.1, log=True),
    Range("ions.bath_exchange_time", 30, 250, log=True),
]
SQUID_NOISE = 0.005  # of the first rate of rise
GRID = 25  # runs along each key
# Develop on seeds below these, so that the published figures stay a fair test.
HELD_OUT_SEEDS = range(1_000_000, 1_000_300)
# The correlation of neighbouring noise, the s.d. of the gain's drift, and whether it is fitted.
DISTURBANCES = {
    "independent noise": (0, 0, False),
    "correlated noise, ρ = 0.7": (0.7, 0, False),
    "a gain that drifts by 2% (s.d.), with `--drift`": (0, 0.02, True),
    "both, with `--drift`": (0.7, 0.02, True),
    "a gain that drifts by 2% (s.d.), without `--drift`": (0, 0.02, False),
}


def squid_spikes(values, engine="fast"):
    changes = SQUID | dict(zip(SQUID_TRUTH, values, strict=True)) | {"run.engine": engine}
    run = kdiffuse.run("squid-axon", changes | {"record.interval": 10}, progress=False)
    return run["spike_time"].values[0], run["spike_max_dvdt"].values[0]


@cache
def grid_run(row, column):
    """The rates of rise at a node of the grid, or None if a pulse failed there."""
    rates = squid_spikes(values_at(SQUID_RANGES, np.array([row, column]) / (GRID - 1)))[1]
    return rates if rates.size == SQUID["stimulus.count"] else None


def surface(values):
    """The rates of rise, by cubics through the 16 nearest runs. None where any of those failed."""
    place = shares_of(SQUID_RANGES, values) * (GRID - 1)
    rows, columns = (np.clip(int(x) - 1, 0, GRID - 4) + np.arange(4) for x in place)
    runs = [grid_run(row, column) for row in rows.tolist() for column in columns.tolist()]
    if any(run is None for run in runs):
        return None
    down, across = (
        np.linalg.solve(np.vander(nodes - x).T, [0, 0, 0, 1])
        for nodes, x in zip((rows, columns), place, strict=True)
    )
    return np.outer(down, across).ravel() @ runs


def disturbed_fit(times, clean, seed, correlation, drifting, drift):
    """Whether each interval holds the truth, and whether the model was judged to fit."""
    random = np.random.default_rng(seed)
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.normal(size=200))
    gain = 1 + random.normal(0, drifting) * np.linspace(0, 1, clean.size)
    data = clean * gain + SQUID_NOISE * clean[0] * noise[-clean.size :]
    train = Train("squid", times, data, "axon_max_dvdt", drift=drift)

    def residuals(sets):
        return [None if run is None else train.match(run).residuals for run in map(surface, sets)]

    found = solve(
        residuals, SQUID_RANGES, [slice(0, data.size)], seed, usual_trials(2), [1 + drift]
    )
    fits = goodness_of_fit(times, data, train.match(surface(found.best)).fitted).describes_data
    ends = zip(found.intervals.lower, SQUID_TRUTH.values(), found.intervals.upper, strict=True)
    return [*(fits and low <= true <= high for low, true, high in ends), not fits]


def coverage(seeds=HELD_OUT_SEEDS):
    spikes, rows = squid_spikes(SQUID_TRUTH.values(), "neuron"), []
    for name, disturbance in DISTURBANCES.items():
        shares = np.mean([disturbed_fit(*spikes, seed, *disturbance) for seed in seeds], 0)
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    others = [values_at(SQUID_RANGES, position) for position in quasi_random(2, 32, 0)]
    others = [each for each in (*others, tuple(SQUID_TRUTH.values())) if surface(each) is not None]
    error = max(abs(surface(each) / squid_spikes(each)[1] - 1).max() for each in others)
    header = [
        "the data have",
        "the width is covered",
        "the exchange time is covered",
        "no interval",
    ]
    return (
        f"{table(header, rows)}\nEach row is {len(seeds)} fits, and a fit that gives no interval "
        f"counts as a miss. To save time, the fits share a grid of {GRID} by {GRID} runs, and the "
        "rates of rise are interpolated between them. Values beside a run in which a pulse failed "
        f"count as bad. At {len(others)} other runs, the interpolation is wrong by at most "
        f"{error:.3%}.\n"
    )


def speed():
    ten_seconds = {"stimulus.count": 1000, "run.duration": 10_150, "run.engine": "fast"}
    spikes = noisy(*recorded("pv-100hz", truth(PV) | ten_seconds), 0)
    WORK.mkdir(parents=True, exist_ok=True)
    header = "time (ms),amplitude (pA)"
    np.savetxt(WORK / "pv.csv", np.transpose(spikes), delimiter=",", header=header, comments="")
    for finished in WORK.glob("outputs/*.points"):  # or the commands would resume
        shutil.rmtree(finished)
    free = [part for key, limits in bounds(PV).items() for part in ("--free", f"{key}={limits}")]
    fit = once(command("fit", "pv-100hz", flags=["--data", "pv.csv", *free]))
    flags = ["--samples", 1000, *(part for key in SHEATH_RANGES for part in ("--vary", key))]
    ensemble = once(command("ensemble", DEMO, flags=flags))
    held = sum(
        row["lower"] <= truth(PV)[row["parameter"]] <= row["upper"]
        for row in fit.printed["parameters"]
    )
    rows = goals(
        goal("three keys fitted to 10 s of a PV axon at 100 Hz", fit.seconds, most=300, unit="s"),
        goal(f"1,000 samples of `{DEMO}`", ensemble.seconds, most=180, unit="s"),
    )
    return (
        f"{rows}\nEach is one run on {available_cores()} cores of the machine of "
        f"[Performance](performance.md). The fit's intervals hold {held} of its 3 true values.\n"
    )


if __name__ == "__main__":
    publish_chosen("estimation", speed, recovery, coverage, repeats)
