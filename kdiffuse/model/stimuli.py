"""The pulses that a scenario's stimuli stand for."""

import math
import random

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.cells.locations import Locations
from kdiffuse.errors import InputError
from kdiffuse.model.description import Electrode, Holding
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import MOST_PULSES, Hold, Step, Synthetic, Times, Train


def make_stimuli(scenario: Scenario, places: Locations) -> tuple[list[Electrode], list[Holding]]:
    electrodes, holdings = [], []
    for index, stimulus in enumerate(scenario.stimulus):
        key = f"stimulus.{index}"
        segment = places.point(stimulus.location, f"{key}.location")
        if isinstance(stimulus, Hold):
            holdings.append(Holding(segment, stimulus.potential))
            continue
        onset = stimulus.start + _onsets(stimulus, key)
        if isinstance(stimulus, Step):
            width = stimulus.duration
            amplitude = stimulus.amplitude + stimulus.increment * np.arange(stimulus.count)
        else:
            width, amplitude = stimulus.width, np.full(onset.size, stimulus.amplitude)
        electrodes.append(Electrode(segment, onset, np.full(onset.size, width), amplitude))
    return electrodes, holdings


def _onsets(stimulus: Train | Step | Times | Synthetic, key: str) -> Floats:
    if isinstance(stimulus, Step):
        return stimulus.period * np.arange(stimulus.count, dtype=float)
    if isinstance(stimulus, Times):
        _check_count(len(stimulus.times), f"{key}.times")
        return np.array(stimulus.times)
    if isinstance(stimulus, Synthetic):
        fastest = max(stimulus.rate, stimulus.burst_rate)
        _check_count(stimulus.duration * fastest / 1000, f"{key}.duration")
        return _synthetic_onsets(stimulus)
    _check_count(stimulus.count * stimulus.repeats, f"{key}.count")
    within = np.arange(stimulus.count) * 1000 / stimulus.frequency
    return np.add.outer(stimulus.period * np.arange(stimulus.repeats), within).ravel()


def _check_count(count: float, key: str) -> None:
    if count > MOST_PULSES:
        raise InputError(
            f"{key}: this makes {count:,.0f} pulses, and the limit is {MOST_PULSES:,}."
        )


def _synthetic_onsets(train: Synthetic) -> Floats:
    """Poisson firing with a dead time, whose rate switches between two levels."""
    generator = random.Random(train.seed)  # only its random() is the same in every Python

    def wait(mean: float) -> float:
        return -mean * math.log(1 - generator.random())

    dead_time = 1000 / train.peak_rate
    onsets: list[float] = []
    time, in_burst, switch = 0.0, False, wait(train.gap_duration)
    while time < train.duration:
        onsets.append(round(time, 1))
        while time >= switch:
            in_burst = not in_burst
            switch += wait(train.burst_duration if in_burst else train.gap_duration)
        time += dead_time + wait(1000 / (train.burst_rate if in_burst else train.rate) - dead_time)
    return np.array(onsets)
