"""The [[stimulus]] tables, one for each kind, and the [[electrode]] that one may go through."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from pydantic import ValidationInfo, field_validator, model_validator

from kdiffuse.scenario.keys import (
    ASSUMED,
    REQUIRED,
    Key,
    Names,
    OptionalFile,
    OptionalQuantity,
    Quantity,
    Table,
    quantity,
    setting,
)
from kdiffuse.scenario.units import parse_quantity

MOST_PULSES = 1_000_000
LONGEST_TIME = 1e8  # ms
WIDEST_COMMAND = 200  # mV
MOST_CYCLES = 100_000_000  # of a kilohertz burst, which counts as one pulse
MOST_CURRENT = 1e6  # nA: a squid axon takes microamperes
MOST_EXTRACELLULAR_CURRENT = 1e9  # nA
FARTHEST = 1e7  # µm
ROUNDING = 1e-3  # by which two phases may overfill a period, as 0.1667 ms does at 3 kHz
EXTRACELLULAR_PULSE = {"width": 0.1, "amplitude": -1e5}  # the default, in place of the cell's
KIND = "The kind of stimulus."
LOCATION = "Where the electrode is."
FIBER = "The group of [[fiber]] that it acts on. Default: the first."
POPULATION = "The population to each of whose cells it is given."
CHANNEL = "Of a file with several signals: its name, or its number from 0."
SWEEP = "Of a file with several sweeps: its number from 0."


def _time(default: float | None, meaning: str) -> Any:
    return quantity(default, "ms", meaning, ge=0, le=LONGEST_TIME)


def _span(default: float, meaning: str) -> Any:
    return quantity(default, "ms", meaning, gt=0, le=LONGEST_TIME)


def _current(default: float, meaning: str) -> Any:
    return quantity(
        default, "nA", meaning, ge=-MOST_EXTRACELLULAR_CURRENT, le=MOST_EXTRACELLULAR_CURRENT
    )


def _command(default: float, meaning: str) -> Any:
    return quantity(default, "mV", meaning, ge=-WIDEST_COMMAND, le=WIDEST_COMMAND)


def _series_resistance() -> Any:
    return quantity(1, "MΩ", "Between a voltage clamp and the cell.", ge=1e-7, le=1e4)


def _count(default: int, meaning: str) -> Any:
    return quantity(default, "", meaning, ge=0, le=MOST_PULSES)


def _frequency(default: float, meaning: str) -> Any:
    return quantity(default, "Hz", meaning, ge=1e-3, le=1e6)


class Extracellular(Table):
    """An electrode outside the cell: a point source, or the potentials from a field solver."""

    heading = "electrode"

    name: str = setting(REQUIRED, "The name that stimuli and `record.electrodes` use for it.")
    facing: str | None = setting(None, "The location opposite which a point source lies.")
    distance: OptionalQuantity = quantity(
        None, "µm", "With `facing`: how far it is from the fiber's axis.", ge=0, le=FARTHEST
    )
    position: Key[list[float] | None, Sequence[float | str] | None] = setting(
        None, "In place of `facing`: its x, y and z, in µm or with a unit."
    )
    conductivity: float | list[float] = setting(
        0.2,
        "Of the tissue around a point source, in S/m: one value, two for along and across the "
        f"fiber, or three for x, y and z. The default is {ASSUMED}.",
    )
    file: OptionalFile = setting(
        None, "In place of a point source: a table of potentials, relative to the scenario."
    )
    current: OptionalQuantity = quantity(
        None,
        "nA",
        "With `file`: the current that it was solved for. Default: as the file states.",
        ge=-1e12,
        le=1e12,
    )
    offset: OptionalQuantity = quantity(
        None,
        "µm",
        "With `file`: where along its line the fiber starts. Default: 0.",
        ge=-FARTHEST,
        le=FARTHEST,
    )
    length_unit: str | None = setting(None, "The unit of the file's positions, if it names none.")
    potential_unit: str | None = setting(None, "The unit of its potentials, if it names none.")

    @field_validator("position", mode="before")
    @classmethod
    def _coordinates(cls, given: Any) -> list[float] | None:
        if given is None:
            return None
        listed = given if isinstance(given, list) else [given]
        position = [parse_quantity(value, "µm") for value in listed]
        if len(position) != 3 or max(map(abs, position)) > FARTHEST:
            raise ValueError('give x, y and z, each within 10 m, as in [500, 0, "1 mm"].')
        return position

    @field_validator("conductivity", mode="before")
    @classmethod
    def _conductivities(cls, given: Any) -> float | list[float]:
        listed = given if isinstance(given, list) else [given]
        values = [parse_quantity(value, "S/m") for value in listed]
        if not (1 <= len(values) <= 3 and all(1e-6 <= value <= 1e3 for value in values)):
            raise ValueError("give one, two or three values, each from 1e-06 to 1000 S/m.")
        return values if len(values) > 1 else values[0]

    @model_validator(mode="after")
    def _is_placed(self) -> "Extracellular":
        ways = [self.facing, self.position, self.file]
        if sum(map(bool, ways)) != 1 or bool(self.facing) != (self.distance is not None):
            raise ValueError(
                "place it in one way: with facing and distance, with position = [x, y, z], or "
                "with a file of potentials."
            )
        if not self.name.strip():
            raise ValueError('give it a name, as in name = "cuff".')
        if self.current == 0:
            raise ValueError('current cannot be 0. Give what the solver passed, such as "1 mA".')
        return self


def unused_keys(entry: Mapping[str, Any]) -> dict[str, str]:
    """The keys of a [[stimulus]] that its others leave without effect, each with the reason."""
    kind, unused = str(entry.get("kind", "train")).lower(), dict[str, str]()
    many = "repeats" if kind in ("train", "synapse") else "count"
    if many not in entry:
        unused |= dict.fromkeys(("period", "increment"), f"it comes only once. Give {many} too")
    if entry.get("times") is not None:
        train = "frequency", "count", "repeats", "period", "poisson"
        unused |= dict.fromkeys(train, "times are given. Give a train or times, and not both")
    elif "file" not in entry:
        choices = "time_unit", "select", "channel", "sweep", "between"
        unused |= dict.fromkeys(choices, "no times are given. Give times too")
    if str(entry.get("shape")).lower() != "biphasic":
        unused["interphase"] = 'only a biphasic pulse has a pause. Give shape = "biphasic" too'
    if kind == "synapse" and not entry.get("poisson"):
        unused["seed"] = "the events are not random. Give poisson = true too"
    if entry.get("clamp") == "current":
        unused["series_resistance"] = "this waveform is a current. Leave it out"
    return {key: reason for key, reason in unused.items() if key in entry}


class Entry(Table):
    """A [[stimulus]]. A key that has no effect may stand only at its default, as in a result."""

    heading = "stimulus"
    read_later = ("times",)

    def _stand_in(self, key: str) -> list[float]:
        return []

    @model_validator(mode="after")
    def _uses_its_keys(self) -> "Entry":
        stated = {key: getattr(self, key) for key in {"kind", *self.model_fields_set}}
        for key, reason in unused_keys(stated).items():
            if stated[key] != type(self).model_fields[key].default:
                raise ValueError(f"{key} would have no effect, as {reason}.")
        return self


class Current(Entry):
    """What the stimuli that can go through an extracellular electrode share."""

    kind: str = setting(REQUIRED, KIND)
    location: str | None = setting(None, "Where a pipette is. Default: the soma, or a fiber's end.")
    fiber: str | None = setting(None, FIBER)
    population: str | None = setting(None, POPULATION)
    electrode: str | None = setting(None, "In place of `location`: the name of an [[electrode]].")
    returns: Names = setting(
        [], "Electrodes that share the opposite current equally. Default: a distant ground."
    )

    @field_validator("amplitude", "increment", check_fields=False)
    @classmethod
    def _a_pipette_can_pass(cls, current: float, info: ValidationInfo) -> float:
        if abs(current) > MOST_CURRENT and not info.data.get("electrode"):
            raise ValueError(
                f"{current:g} nA is out of range. It must be at least {-MOST_CURRENT:g} and at "
                f"most {MOST_CURRENT:g} nA, unless it goes through an [[electrode]]."
            )
        return current

    @model_validator(mode="after")
    def _has_one_place(self) -> "Current":
        if self.electrode and self.location:
            raise ValueError("give location for a pipette, or electrode, but not both.")
        if self.electrode and self.population:
            raise ValueError("an electrode's field reaches every cell. Take population out.")
        if self.returns and not self.electrode:
            raise ValueError("returns are for a stimulus through an electrode. Name that too.")
        return self


class Shaped(Current):
    """What the stimuli share whose pulses can have a second phase."""

    shape: Literal["monophasic", "biphasic", "sine"] = setting(
        "monophasic", "One rectangle, two of opposite sign, or one cycle of a sine."
    )
    interphase: Quantity = _time(0, "The pause between the two phases of a biphasic pulse.")

    def pulse_length(self, phase: float) -> float:
        """ms from the start of the first phase to the end of the last."""
        return {"monophasic": phase, "biphasic": 2 * phase + self.interphase}.get(
            self.shape, 2 * phase
        )


class Pulses(Shaped):
    """What the stimuli made of equal pulses share."""

    width: Quantity = _span(2, "Length of a pulse, or of each of its two phases.")
    amplitude: Quantity = _current(
        0.2, "Current of its first phase. Outside, negative is cathodic."
    )

    def _needs_its_scenario(self) -> bool:
        return "width" not in self.model_fields_set


class Train(Pulses):
    """Pulses at a regular rate."""

    kind: Literal["train"] = setting("train", KIND)
    start: Quantity = _time(100, "Onset of the first pulse.")
    frequency: Quantity = _frequency(50, "Rate of the pulses.")
    count: int = quantity(50, "", "Number of pulses in a train.", ge=0, le=MOST_CYCLES)
    repeats: int = _count(1, "Number of trains.")
    period: Quantity = _span(5000, "Time from the start of one train to the next.")

    @model_validator(mode="after")
    def _no_overlap(self) -> "Train":
        interval = 1000 / self.frequency
        if self.count > 1 and self.shape != "monophasic":
            if (length := self.pulse_length(self.width)) > interval * (1 + ROUNDING):
                raise ValueError(
                    f"{self.shape} pulses of {length:g} ms in all overlap at a frequency of "
                    f"{self.frequency:g} Hz. The width is that of one phase, so keep the whole "
                    f"pulse within {interval:g} ms, or lower the frequency."
                )
        elif self.count > 1 and self.width >= interval:
            raise ValueError(
                f"pulses of width {self.width:g} ms overlap at a frequency of {self.frequency:g} "
                f"Hz. Keep the width under {interval:g} ms, or lower the frequency."
            )
        if self.repeats > 1 and self.period < self.count * interval:
            raise ValueError(f"trains overlap. Make period at least {self.count * interval:g} ms.")
        return self


class Alternating(Current):
    """A sine or square wave with no pauses, as for kilohertz block. It counts as one pulse."""

    kind: Literal["alternating"] = setting("alternating", KIND)
    shape: Literal["biphasic", "sine"] = setting("sine", "`biphasic` is a square wave.")
    start: Quantity = _time(100, "Onset of the wave.")
    duration: Quantity = _span(100, "How long it lasts.")
    frequency: Quantity = _frequency(10000, "Cycles in a second.")
    amplitude: Quantity = _current(0.2, "Peak of its first phase. Outside, negative is cathodic.")


class Steps(Entry):
    """What the stimuli made of long steps share."""

    @model_validator(mode="before")
    @classmethod
    def _width_is_duration(cls, data: Any) -> Any:
        if isinstance(data, dict) and "width" in data:
            data = dict(data)
            width = data.pop("width")
            if parse_quantity(data.setdefault("duration", width), "ms") != parse_quantity(
                width, "ms"
            ):
                raise ValueError("width and duration are both the length of a step. Give one.")
        return data

    @model_validator(mode="after")
    def _no_overlap(self: Any) -> Any:
        length = self.pulse_length(self.duration) if self.kind == "step" else self.duration
        if self.count > 1 and self.period < length:
            raise ValueError(f"steps overlap. Make period at least {length:g} ms.")
        return self


class Step(Steps, Shaped):
    """A current step, or a family of growing steps."""

    kind: Literal["step"] = setting("step", KIND)
    start: Quantity = _time(100, "Onset of the first step.")
    duration: Quantity = _span(500, "Length of a step. It may also be written as `width`.")
    amplitude: Quantity = _current(0.02, "Current of the first step.")
    count: int = _count(1, "Number of steps.")
    period: Quantity = _span(3000, "Time from the start of one step to the next.")
    increment: Quantity = _current(0, "Added to the current at each further step.")


class Times(Pulses):
    """Pulses at given times."""

    kind: Literal["times"] = setting("times", KIND)
    times: Key[list[float], Any] = setting(
        [], "Onsets: a list, or a table or recording, relative to the scenario."
    )
    time_unit: Literal["ms", "s", "us", "min"] | None = setting(
        None, "Unit of the bare numbers in `times`. A file that names no unit needs it."
    )
    start: Quantity = _time(0, "Added to every time.")
    select: dict[str, str | float] | None = setting(
        None, "Keeps the rows whose column has this value, as in `{ unit = 2 }`."
    )
    channel: str | int | None = setting(None, CHANNEL)
    sweep: int | None = setting(None, SWEEP)
    between: str | None = setting(
        None, 'Keeps the times in a span, as in `"7379s:7381s"`, and counts them from its start.'
    )

    @field_validator("times", mode="before")
    @classmethod
    def _in_order(cls, times: Any) -> list[float]:
        listed = times if isinstance(times, list) else [times]
        onsets = sorted(parse_quantity(time, "ms") for time in listed)
        if onsets and not (onsets[0] >= 0 and onsets[-1] <= LONGEST_TIME):
            raise ValueError(f"times must be at least 0 and at most {LONGEST_TIME:g} ms.")
        return onsets


class Synthetic(Pulses):
    """A seeded, made-up train that switches at random between ongoing firing and bursts."""

    kind: Literal["synthetic"] = setting("synthetic", KIND)
    start: Quantity = _time(100, "Start of the train.")
    duration: Quantity = _span(10000, "Length of the train.")
    seed: int = quantity(1, "", "The same seed gives the same train.", ge=0, le=2**32)
    rate: Quantity = quantity(18, "Hz", "Mean rate between bursts.", ge=0.01, le=1e3)
    burst_rate: Quantity = quantity(60, "Hz", "Mean rate in a burst.", ge=0.01, le=1e3)
    burst_duration: Quantity = quantity(
        2000, "ms", "Mean length of a burst.", ge=1, le=LONGEST_TIME
    )
    gap_duration: Quantity = quantity(
        14000, "ms", "Mean time between bursts.", ge=1, le=LONGEST_TIME
    )
    peak_rate: Quantity = quantity(200, "Hz", "One over the shortest interval.", ge=0.01, le=1e3)

    @model_validator(mode="after")
    def _below_peak(self) -> "Synthetic":
        if max(self.rate, self.burst_rate) >= self.peak_rate:
            raise ValueError("rate and burst_rate must be below peak_rate.")
        return self


class Synaptic(Entry):
    """Events that open a conductance made of two exponentials, in a train or at given times."""

    kind: Literal["synapse"] = setting("synapse", KIND)
    location: str = setting("soma", "Where the synapse is.")
    fiber: str | None = setting(None, FIBER)
    population: str | None = setting(None, POPULATION)
    conductance: Quantity = quantity(2, "nS", "The peak that one event gives.", ge=0, le=1e9)
    rise: Quantity = quantity(0.2, "ms", "Time constant of its rise.", ASSUMED, ge=1e-3, le=1e5)
    decay: Quantity = quantity(2, "ms", "Time constant of its decay.", ASSUMED, ge=1e-3, le=1e5)
    reversal: Quantity = quantity(0, "mV", "In the reference bath.", ASSUMED, ge=-150, le=100)
    carrier: Literal["cations", "Cl", "K"] | None = setting(
        None,
        "What carries it. Default: Na and K if it reverses above −40 mV, K below −90, or else Cl.",
    )
    start: OptionalQuantity = _time(
        None, "Time of the first event: 100 ms. Or added to `times`: 0."
    )
    frequency: Quantity = quantity(50, "Hz", "Rate of the events.", ge=1e-3, le=1e5)
    count: int = _count(50, "Number of events in a train.")
    poisson: bool = setting(
        False,
        "Let the events come at random through the time of each train, at that mean rate. Each "
        "cell of a population gets its own.",
    )
    seed: int = quantity(
        1, "", "With `poisson`: the same seed gives the same times.", ge=0, le=2**32
    )
    repeats: int = _count(1, "Number of trains.")
    period: Quantity = _span(5000, "Time from the start of one train to the next.")
    times: Key[list[float] | None, Any] = setting(
        None, 'In place of a train: a list or a file, as for `kind = "times"`.'
    )
    time_unit: Literal["ms", "s", "us", "min"] | None = setting(None, "As there.")
    select: dict[str, str | float] | None = setting(None, "As there.")
    channel: str | int | None = setting(None, CHANNEL)
    sweep: int | None = setting(None, SWEEP)
    between: str | None = setting(None, "As there.")

    @field_validator("times", mode="before")
    @classmethod
    def _in_order(cls, times: Any) -> list[float] | None:
        return None if times is None else Times._in_order(times)

    @model_validator(mode="after")
    def _rises_first(self) -> "Synaptic":
        if self.rise > self.decay:
            raise ValueError(f"rise must be no longer than decay, which is {self.decay:g} ms.")
        if self.carrier in ("Cl", "K") and "reversal" not in self.model_fields_set:
            raise ValueError(
                f"a synapse that passes {self.carrier} does not reverse at the default of 0 mV. "
                "Give its reversal too."
            )
        return self


class Hold(Entry):
    """A slowly adjusted current that holds the potential. It stays constant during firing."""

    kind: Literal["hold"] = setting("hold", KIND)
    location: str = setting("soma", LOCATION)
    fiber: str | None = setting(None, FIBER)
    population: str | None = setting(None, POPULATION)
    potential: Quantity = quantity(-70, "mV", "The potential to hold.", ge=-150, le=0)


class VoltageClamp(Steps):
    """A clamp that holds one potential throughout, and steps from it.

    Entries at one location are one clamp, so that a prepulse and a test step can be combined.
    """

    kind: Literal["voltage_clamp"] = setting("voltage_clamp", KIND)
    location: str = setting("soma", LOCATION)
    fiber: str | None = setting(None, FIBER)
    population: str | None = setting(None, POPULATION)
    holding: Quantity = _command(-80, "The command between steps.")
    potential: Quantity = _command(0, "The command during the first step.")
    series_resistance: Quantity = _series_resistance()
    start: Quantity = _time(100, "Onset of the first step.")
    duration: Quantity = _span(50, "Length of a step.")
    count: int = _count(1, "Number of steps.")
    period: Quantity = _span(3000, "Time from the start of one step to the next.")
    increment: Quantity = _command(0, "Added to the command at each further step.")

    @model_validator(mode="after")
    def _within_reach(self) -> "VoltageClamp":
        last = self.potential + self.increment * max(0, self.count - 1)
        if abs(last) > WIDEST_COMMAND:
            raise ValueError(
                f"the last step goes to {last:g} mV, and the limit is ±{WIDEST_COMMAND} mV. "
                "Lower count or increment."
            )
        return self


class Waveform(Current):
    """A recorded trace, played back as a current or as a clamp's command."""

    kind: Literal["waveform"] = setting("waveform", KIND)
    file: Key[str, str | os.PathLike[str]] = setting(
        REQUIRED, "An ABF, ATF, NWB or CSV file, relative to the scenario."
    )
    clamp: Literal["current", "voltage"] | None = setting(
        None, "Default: by the trace's unit. A command holds its first and last values."
    )
    channel: str | int | None = setting(None, CHANNEL)
    sweep: int | None = setting(None, SWEEP)
    unit: str | None = setting(None, "The trace's unit, if the file names none.")
    start: Quantity = _time(0, "Time of its first sample.")
    scale: Quantity = quantity(1, "", "Multiplies the trace.", ge=-1e6, le=1e6)
    series_resistance: Quantity = _series_resistance()


Stimulus = (
    Train | Alternating | Step | Times | Synthetic | Synaptic | Hold | VoltageClamp | Waveform
)
STIMULUS_TABLES: dict[str, type[Stimulus]] = {
    "train": Train,
    "alternating": Alternating,
    "step": Step,
    "times": Times,
    "synthetic": Synthetic,
    "synapse": Synaptic,
    "hold": Hold,
    "voltage_clamp": VoltageClamp,
    "waveform": Waveform,
}
