"""One measured quantity over time, and how a run is set beside it."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse._util.errors import InputError, choices
from kdiffuse.analysis.residuals import block_means
from kdiffuse.analysis.summary import REFERENCE_SPIKES
from kdiffuse.engine.messages import Arrays
from kdiffuse.lab.fit.artefacts import screen_k_trace
from kdiffuse.results.estimate_layout import is_scaled
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.schema import Scenario

ELECTRODE_K = "electrode_k"
LEAST_SCATTER = 0.01  # of a series' size, so that one smooth curve cannot outweigh the rest
TRACE_BLOCKS = 100  # a filtered trace has far fewer independent values than samples
TRACE_SAMPLES = 5000  # of the run


class Calibration(NamedTuple):
    """The data are the run's values times the gain, plus the offset."""

    gain: float = 1.0
    offset: float = 0.0
    drift: float = 0.0  # added to whichever is fitted, from the first value to the last


class Match(NamedTuple):
    """Its arrays have an entry for each known value of the series."""

    fitted: Floats
    errors: Floats  # fit less data, in the data's unit, with the cost of any wrong spike
    residuals: Floats  # the same, over a first guess at the noise
    calibration: Calibration
    wrong_spikes: int = 0  # that the run lacks, or has too many
    counts: Floats = np.empty(0)  # the misfit of the numbers of spikes, in standard errors


@dataclass(frozen=True)
class Series(ABC):
    """The series of one source share one run."""

    source: str
    times: Floats  # ms
    values: Floats  # NaN where the measure could not be taken
    measure: str = "axon_current"
    _: KW_ONLY
    drift: bool = False
    absolute: bool = False

    @abstractmethod
    def driving(self, scenario: Scenario, location: str) -> Scenario:
        """The scenario whose run stands for this series."""

    @abstractmethod
    def compare(self, driven: Scenario, point: Arrays) -> Match: ...

    @abstractmethod
    def compared_with(self, location: str) -> str:
        """In words, what in the run stands for the values."""

    @property
    @abstractmethod
    def kept(self) -> tuple[str, ...]:
        """The variables of the run that `compare` reads."""

    @property
    @abstractmethod
    def unit(self) -> str: ...

    def fault(self, point: Arrays) -> str:
        """Why a finished run cannot be compared, if it cannot."""
        return ""

    @property
    def name(self) -> str:
        """What tells it from the other series of its source."""
        return self.measure

    @property
    def disturbances(self) -> Floats:
        """[known value, term]: shapes that the rig adds, whose sizes are fitted too."""
        return np.empty((self.known.sum(), 0))

    @cached_property
    def known(self) -> Bools:
        return np.isfinite(self.values)

    @property
    def is_scaled(self) -> bool:
        return is_scaled(self.measure)

    @property
    def is_calibrated(self) -> bool:
        """Whether a gain or an offset is fitted. A loose patch's seal is never known."""
        return not self.absolute or self.measure == "axon_current"

    @cached_property
    def size(self) -> float:
        """The error that a missing or extra spike counts as."""
        data = self.values[self.known]
        if self.is_scaled:
            return float(abs(data[:REFERENCE_SPIKES]).mean() or abs(data).max())
        return float(np.ptp(data) or 1)

    def match(self, model: Floats, wrong: Ints | int = 0) -> Match:
        """`model` is the run's value at each time, or NaN, and `wrong` its wrong spikes there."""
        times, data, model = (each[self.known] for each in (self.times, self.values, model))
        calibration, fitted = self._calibrate(times, data, model)
        if self.is_scaled:  # a spike that failed has no size
            fitted = np.nan_to_num(fitted)
        errors = np.where(np.isnan(fitted), self.size, fitted - data)
        cost = self.size * np.sqrt(np.broadcast_to(wrong, self.known.shape)[self.known])
        errors = np.where(cost > 0, np.hypot(errors, cost), errors)
        scatter = max(LEAST_SCATTER * self.size, float(np.diff(data).std()) / math.sqrt(2))
        return Match(fitted, errors, errors / scatter, calibration, int(np.sum(wrong)))

    def _calibrate(self, times: Floats, data: Floats, model: Floats) -> tuple[Calibration, Floats]:
        found, used = np.isfinite(model), np.array([self.is_calibrated, self.drift])
        shape = model if self.is_scaled else np.ones(model.size)
        terms = np.c_[shape, shape * (times - times[0]) / (np.ptp(times) or 1)]
        terms, used = np.c_[terms, self.disturbances], np.r_[used, self.disturbances.any(axis=0)]
        change = np.zeros(used.size)
        if found.any() and used.any():
            change[used] = np.linalg.lstsq(terms[found][:, used], (data - model)[found])[0]
        if self.is_scaled and change[0] < -1:  # a gain is not negative
            change[:2] = -1, 0
        first, drift = change[:2].tolist()
        calibration = (
            Calibration(1 + first, 0, drift) if self.is_scaled else Calibration(1, first, drift)
        )
        return calibration, model + terms @ change


@dataclass(frozen=True, kw_only=True)
class PotassiumTrace(Series):
    """What a K-sensitive electrode read under the scenario's own stimuli, averaged in blocks."""

    electrode: str
    samples: Floats  # ms: the time of each sample, on the scenario's clock
    readings: Floats  # mM, of each sample
    in_train: Bools | None = None  # the samples that may lie on the tails of artefacts

    @classmethod
    def averaged(
        cls, source: str, times: Floats, values: Floats, electrode: str
    ) -> "PotassiumTrace":
        means = _blocks(times), _blocks(values)
        return cls(source, *means, ELECTRODE_K, electrode=electrode, samples=times, readings=values)

    def screened(self, pulses: list[float]) -> "PotassiumTrace":
        """Without glitches, or the artefacts of pulses at these times."""
        kept, in_train = screen_k_trace(self.samples, self.readings, np.array(pulses))
        samples, readings = self.samples[kept], self.readings[kept]
        return replace(
            self,
            times=_blocks(samples),
            values=_blocks(readings),
            samples=samples,
            readings=readings,
            in_train=in_train[kept],
        )

    @cached_property
    def disturbances(self) -> Floats:
        if self.in_train is None:
            return np.empty((self.times.size, 0))
        return _blocks(self.in_train.astype(float))[:, None]

    @property
    def name(self) -> str:
        return self.electrode

    @property
    def kept(self) -> tuple[str, ...]:
        return "time", ELECTRODE_K

    @property
    def unit(self) -> str:
        return "mM"

    def compared_with(self, location: str) -> str:
        return f"the K concentration at the electrode {self.electrode}"

    def driving(self, scenario: Scenario, location: str) -> Scenario:
        end = float(self.samples[-1])
        interval = max(scenario.run.dt or scenario.cell.usual_step, end / TRACE_SAMPLES)
        return load_scenario(
            scenario, {"run.duration": end + interval, "record.interval": interval}
        )

    def compare(self, driven: Scenario, point: Arrays) -> Match:
        trace = point[ELECTRODE_K][:, electrode_names(driven).index(self.electrode)]
        sampled = np.interp(self.samples, point["time"], trace)
        return self.match(_blocks(sampled))


def _blocks(values: Floats) -> Floats:
    return block_means(values, min(values.size, TRACE_BLOCKS))


def electrode_names(scenario: Scenario) -> list[str]:
    return [each.name for each in scenario.k_electrodes]


def is_named(electrode: str, title: str) -> bool:
    return bool(re.search(rf"(?<![a-z\d]){re.escape(electrode.lower())}(?![a-z\d])", title))


def choose_electrode(scenario: Scenario, source: str, title: str, location: str | None) -> str:
    """The K electrode at `location`, or else the one that the title names, or the only one."""
    names = electrode_names(scenario)
    if not names:
        raise InputError(
            f"--data {source} is a K trace, and the scenario has no electrode to read K. Add a "
            "[[k_electrode]] table where the trace was recorded."
        )
    named = [name for name in names if is_named(name, title)]
    if location in names:
        named = [str(location)]
    if len(named := named or names) > 1:
        raise InputError(
            f"--data {source}: cannot tell which K electrode read it. Name one with --location, "
            f"or in the column's title, as in '{names[0]} (mM)'. {choices(location or '', names)}"
        )
    return named[0]
