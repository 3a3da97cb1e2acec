"""Liebergall & Goldberg 2026: the use-dependent decline of the PV axon's spike."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kdiffuse import analysis
from kdiffuse.analysis.decay import DecayFit
from kdiffuse.analysis.summary import REFERENCE_SPIKES
from kdiffuse.validation import pv_figures as figures
from kdiffuse.validation.suite import Protocol, Suite

FEWEST_IN_STEP = 20  # spikes


def _distal(run: xr.Dataset) -> pd.DataFrame:
    return analysis.spike_table(run, "distal_axon")


def _fit(run: xr.Dataset) -> DecayFit:
    spikes = _distal(run).dropna(subset="relative_amplitude")
    return analysis.fit_decay(spikes["time_ms"], spikes["relative_amplitude"])


def tau(run: xr.Dataset) -> float:
    return _fit(run).tau.value / 1000


def delta_a(run: xr.Dataset) -> float:
    return _fit(run).delta_a.value


def r_squared(run: xr.Dataset) -> float:
    return _fit(run).r_squared


def somatic_share(run: xr.Dataset) -> float:
    """The soma's loss of max dV/dt over the distal axon's."""
    loss = 1 - analysis.amplitude_decline(run).set_index("location")["final_amplitude"]
    return float(loss["soma"] / loss["distal_axon"])


def loss_at(run: xr.Dataset, spike: int) -> float:
    """Per cent, at the given spike."""
    return float(100 * (1 - _distal(run)["relative_amplitude"].iloc[spike - 1]))


def _loss_after(run: xr.Dataset, elapsed: float) -> float:
    spikes = _distal(run)
    before = spikes[spikes["time_ms"] <= spikes["time_ms"].iloc[0] + elapsed]
    return float(1 - before["relative_amplitude"].tail(REFERENCE_SPIKES).mean())


def loss_ratio(fast: xr.Dataset, slow: xr.Dataset, elapsed: float) -> float:
    return _loss_after(fast, elapsed) / _loss_after(slow, elapsed)


def mean_loss(run: xr.Dataset) -> float:
    return float(100 * (1 - _distal(run)["relative_amplitude"].mean()))


def worst_loss(run: xr.Dataset) -> float:
    """Per cent, over any 20 spikes in a row, as the paper bins them."""
    return float(100 * (1 - _distal(run)["relative_amplitude"].rolling(20).mean().min()))


def mean_pulse_rate(run: xr.Dataset) -> float:
    return 1000 * run.sizes["pulse"] / float(run["stimulus_time"][-1] - run["stimulus_time"][0])


def _late(run: xr.Dataset, location: str, pulses: int) -> pd.DataFrame:
    spikes = analysis.spike_table(run, location)
    return spikes[spikes["time_ms"] > float(run["stimulus_time"][-pulses])]


def late_amplitude(run: xr.Dataset, pulses: int) -> float:
    return float(_late(run, "distal_axon", pulses)["relative_amplitude"].mean())


def late_arrivals(run: xr.Dataset, pulses: int) -> float:
    return len(_late(run, "distal_axon", pulses)) / pulses


def late_somatic_spikes(run: xr.Dataset, pulses: int) -> float:
    """These strong pulses take even a soma with no Na channels over threshold, but not to 0 mV."""
    return int((_late(run, "soma", pulses)["peak_mV"] > 0).sum()) / pulses


def _steps(run: xr.Dataset) -> pd.DataFrame:
    spikes = _distal(run)
    step = np.searchsorted(run["stimulus_time"].values, spikes["time_ms"])
    steps = spikes.groupby(step)["relative_amplitude"].agg(
        count="size",
        first=lambda a: a.head(REFERENCE_SPIKES).mean(),
        last=lambda a: a.tail(REFERENCE_SPIKES).mean(),
    )
    return steps[steps["count"] >= FEWEST_IN_STEP]


def step_correlation(run: xr.Dataset) -> float:
    """Of the loss within a step with its firing rate."""
    steps = _steps(run)
    return float(steps["count"].corr(1 - steps["last"] / steps["first"]))


def step_recovery(run: xr.Dataset) -> float:
    """The start of each step over the end of the one before, on average."""
    steps = _steps(run)
    return float((steps["first"] / steps["last"].shift()).mean())


def slope(run: xr.Dataset, against: str, per: float) -> float:
    axon = analysis.amplitude_decline(run).query("location not in ('soma', 'initial_segment')")
    return float(per * np.polyfit(axon[against], axon["final_amplitude"], 1)[0])


def ectopic_spikes(*runs: xr.Dataset) -> float:
    return sum(int(run["ectopic_count"]) for run in runs)


def _late_in_train(run: xr.Dataset, train: int, location: str) -> pd.DataFrame:
    """Spikes 750 to 1000 of a train, with `relative_amplitude` against that train's first five."""
    onsets = run["stimulus_time"].values.reshape(3, -1)[train - 1]
    spikes = analysis.spike_table(run, location)
    spikes = spikes[spikes["time_ms"].between(onsets[0], onsets[-1] + 10)]
    first = spikes["relative_amplitude"].head(REFERENCE_SPIKES).mean()
    late = spikes[spikes["time_ms"] > onsets[749]]
    return late.assign(relative_amplitude=late["relative_amplitude"] / first)


def train_ratio(run: xr.Dataset, train: int, base: int) -> float:
    """Of the late axonal spikes, each train against its own first five, as in the paper."""
    sums = [
        _late_in_train(run, n, "distal_axon")["relative_amplitude"].sum() for n in (train, base)
    ]
    return float(sums[0] / sums[1])


def unscaled_train_ratio(run: xr.Dataset, train: int, base: int) -> float:
    late = [_late_in_train(run, n, "distal_axon")["max_dvdt_mV_per_ms"] for n in (train, base)]
    return float(late[0].sum() / late[1].sum())


def somatic_peak_change(run: xr.Dataset) -> float:
    base, raised = (_late_in_train(run, n, "soma")["peak_mV"].mean() for n in (1, 2))
    return float(raised - base)


def _calcium(run: xr.Dataset) -> pd.DataFrame:
    return analysis.bouton_calcium(run, "distal_axon")


def late_dye_signal(run: xr.Dataset) -> float:
    signal = _calcium(run)["fluo5f"]
    return float(signal[1999:2500].mean() / signal[499:1000].mean())


def dye_peak(run: xr.Dataset) -> float:
    return float(_calcium(run)["fluo5f"].argmax() + 1)


def late_release(run: xr.Dataset) -> float:
    late = _calcium(run)[1999:2500]
    return float(late["release"].mean() / late["release_constant_spike"].mean())


# Only spikes are measured, and they come from every solver step.
_SPARSE = {"record.interval": 100}
_PROTOCOLS: dict[str, Protocol] = {
    name: (f"pv-{name}", _SPARSE)
    for name in ("in-vivo", "high-k", "100hz", "steps", "200hz", "mixed-rates", "seizure")
}
_MEASURES: list[Any] = [
    *(tau, delta_a, r_squared, somatic_share, loss_at, loss_ratio, mean_loss, worst_loss),
    *(mean_pulse_rate, late_amplitude, late_somatic_spikes, step_correlation, step_recovery, slope),
    *(ectopic_spikes, train_ratio, somatic_peak_change, late_dye_signal, dye_peak, late_release),
    *(late_arrivals, unscaled_train_ratio),
]
SUITE = Suite(
    protocols=_PROTOCOLS | {"50hz": ("pv-50hz", _SPARSE)},
    traces=(),
    measures=_MEASURES,
    figures={"protocols": figures.protocols},
)
