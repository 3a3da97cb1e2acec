"""Turns the data that a user gives to a fit into series."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, choices, counted
from kdiffuse.io import stored
from kdiffuse.io.selection import Select, one_train
from kdiffuse.io.sheets import Sheet, read_sheet
from kdiffuse.io.titles import stated_units
from kdiffuse.io.units import sizes
from kdiffuse.lab.command import Command, read_command
from kdiffuse.lab.fit.series import (
    ELECTRODE_K,
    PotassiumTrace,
    Series,
    choose_electrode,
    electrode_names,
    is_named,
)
from kdiffuse.lab.fit.trains import StimulatedTrain, Train
from kdiffuse.lab.measurement import Choices
from kdiffuse.recordings.columns import holds_traces
from kdiffuse.recordings.opening import binary_format
from kdiffuse.recordings.shapes import MEASURES
from kdiffuse.scenario.schema import Scenario

if TYPE_CHECKING:
    from kdiffuse.lab.measure import Measures

PathLike: TypeAlias = str | os.PathLike[str]
DataLike: TypeAlias = PathLike | Sequence[PathLike] | Mapping[str, Any]

MOST_SOURCES = 50
FEWEST_VALUES = 8
MOST_K = 500.0  # mM; more than any cell holds
_MILLIMOLAR = sizes("mM")
_POTASSIUM = re.compile(r"(?<![a-z])(k[oe]?|potassium)(?![a-z])")
_LENGTH = re.compile(r"dist|pos|length|depth")
_NOT_POTASSIUM = re.compile(r"bath|(?<![a-z])(na|ca|cl|x|y|z)[oie]?(?![a-z])")
_SCATTER = re.compile(r"(?<![a-z])(s\.?e\.?m?|s\.?d|std|stdev|err(or)?|ci)(?![a-z])")
_OF_SPIKES = re.compile(r"ampl|height|dv.?dt|width|peak|threshold")


@dataclass
class Reader:
    """What the user said about the data, and the notes that reading them gave."""

    scenario: Scenario
    measures: Sequence[str] = ()
    stimulus: str = "pulses"
    location: str | None = None
    select: Select = field(default_factory=dict)
    choices: Choices = field(default_factory=Choices)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        given = [self.measures] if isinstance(self.measures, str) else self.measures
        self.measures = list(dict.fromkeys(map(_measure_named, given)))
        if self.stimulus not in ("pulses", "recorded"):
            allowed = choices(str(self.stimulus), ["pulses", "recorded"])
            raise InputError(f"--stimulus: unknown name '{self.stimulus}'. {allowed}")

    def read(self, data: DataLike) -> list[Series]:
        given = [data] if isinstance(data, str | os.PathLike) else data
        if len(given) > MOST_SOURCES:
            raise InputError(f"--data: {len(given)} data sets, and the limit is {MOST_SOURCES}.")
        if isinstance(given, Mapping):
            found = [self._from_arrays(str(label), pair) for label, pair in given.items()]
        elif all(isinstance(path, str | os.PathLike) for path in given):
            paths = [Path(path) for path in given]
            if len({path.resolve() for path in paths}) < len(paths):
                raise InputError("--data: a file is named twice, which would count it twice.")
            names = [path.name for path in paths]
            labels = [path.name if names.count(path.name) == 1 else str(path) for path in paths]
            found = list(map(self._from_file, labels, paths))
        else:
            raise InputError("data: give files, or a dict of labels to (times in ms, values).")
        series = [each for of_source in found for each in of_source]
        if absent := [name for name in self.measures if all(s.measure != name for s in series)]:
            raise InputError(f"--measure {absent[0]}: no file given with --data holds it.")
        if self.stimulus == "recorded" and not any(isinstance(s, Train) for s in series):
            raise InputError("--stimulus recorded: give a recording of spikes with --data.")
        return series

    @property
    def _spike_measures(self) -> list[str]:
        return [name for name in self.measures if name != ELECTRODE_K]

    def _from_arrays(self, label: str, pair: Any) -> list[Series]:
        self._refuse_recorded(label)
        try:
            times, given = pair
            if not isinstance(given, Mapping):
                (name,) = self.measures or ["axon_current"]
                given = {name: given}
            times = np.array(times, float)
            columns = {name: np.array(values, float) for name, values in given.items()}
            sound = all(v.shape == times.shape and not np.isinf(v).any() for v in columns.values())
        except (ValueError, TypeError):
            sound = False
        if not (sound and times.ndim == 1 and np.isfinite(times).all()):
            raise InputError(
                f"data['{label}']: give finite times in ms and as many values. For several "
                "measures, give the values as a dict by the name of each."
            )
        columns = {_measure_named(name): values for name, values in columns.items()}
        if self.measures:
            columns = {name: values for name, values in columns.items() if name in self.measures}
        if ELECTRODE_K in columns:
            if len(columns) > 1:
                raise InputError(f"data['{label}']: give a K trace a label of its own.")
            return [self._trace(label, times, columns[ELECTRODE_K], label.lower())]
        potential = any(name.startswith("axon_") and name != "axon_current" for name in columns)
        return [
            Train(label, *_checked(label, times, values, name), name, of_potential=potential)
            for name, values in columns.items()
        ]

    def _from_file(self, label: str, path: Path) -> list[Series]:
        is_recording, sheet = bool(binary_format(path)), None
        if path.suffix.lower() != ".nwb" and stored.is_netcdf(path):
            is_recording = False
            if self.measures == [ELECTRODE_K] or self.location in electrode_names(self.scenario):
                return self._stored_traces(label, path)
        elif not is_recording:
            sheet = read_sheet(path, what="table")
            if traces := self._listed_traces(label, sheet):
                return traces
            is_recording = holds_traces(sheet, self.choices.time_unit)
        if self.measures == [ELECTRODE_K]:
            raise InputError(
                f"--measure {ELECTRODE_K}: {path} is not a K trace. Give a table with a header "
                "line such as 'time (s),K (mM)'."
            )
        if not is_recording:
            self._refuse_recorded(label)
        try:
            found = self._measured(path, self._spike_measures)
        except InputError as error:
            if is_recording and self.scenario.k_electrode and not self.measures:
                raise InputError(
                    f"--data {label}: if this is a K trace, give it in mM, as a table with a "
                    "header line such as 'time (s),K (mM)'. An electrode's potential must first be "
                    f"converted by its calibration. It was read as a recording of spikes: {error}"
                ) from None
            if is_recording:
                advice = "To use the flags of 'kdiffuse measure', give its table to --data."
                raise InputError(f"{error} {advice}") from None
            raise
        self.notes += [f"{label}: {note}" for note in found.notes]
        columns = {name: _checked(label, found.times, v, name) for name, v in found.values.items()}
        potential = "latency" in columns and not self._has_axon_current(path)
        if self.stimulus == "recorded":
            is_patched = not potential and bool(columns.keys() & {"axon_current", "latency"})
            command = self._command(label, path, has_axon_current=is_patched)
            return [
                StimulatedTrain(label, *pair, name, of_potential=potential, command=command)
                for name, pair in columns.items()
            ]
        # A plain table's heights, and any rates of rise in the axon that are taken by default,
        # were not measured by `measure`.
        plain = sheet and not is_recording and "axon_amplitude_mv" not in sheet.head.names
        passing = [] if self.measures else ["axon_max_dvdt", *["axon_amplitude"] * bool(plain)]
        return [
            Train(label, *pair, name, of_potential=potential, passing=name in passing)
            for name, pair in columns.items()
        ]

    def _measured(self, path: Path, names: list[str]) -> "Measures":
        from kdiffuse.lab.measure import measures_of

        reading = {"location": self.location, "select": self.select, "choices": self.choices}
        return measures_of(path, names, **reading)

    def _has_axon_current(self, path: Path) -> bool:
        try:
            return bool(self._measured(path, ["axon_current"]).values)
        except InputError:
            return False

    def _command(self, label: str, path: Path, *, has_axon_current: bool) -> Command:
        command = read_command(path, self.choices, has_axon_current=has_axon_current)
        note = f"{label}: the cell is driven by the current in {command.origin}"
        if abs(command.holding) > 0.01 * abs(command.values).max():
            note += f", less its holding level of {1000 * command.holding:.4g} pA"
        self.notes.append(f"{note}. Within each step or pulse, spikes are matched in order.")
        return command

    def _refuse_recorded(self, label: str) -> None:
        if self.stimulus == "recorded":
            raise InputError(
                f"--stimulus recorded: {label} does not hold a stimulus. Give the recording "
                "itself to --data, or leave out --stimulus."
            )

    def _listed_traces(self, label: str, sheet: Sheet) -> list[Series]:
        """Each column of K concentrations. There are none in a table of spikes."""
        titles = sheet.head.names
        columns = {n: size for n, title in enumerate(titles) if (size := _millimolar(title))}
        others = [title for n, title in enumerate(titles) if n not in columns]
        if any(map(_OF_SPIKES.search, others)):
            return []
        if not columns:
            named = [title for title in titles if _POTASSIUM.search(title)]
            if named and self.scenario.k_electrode and not self._spike_measures:
                raise InputError(
                    f"--data {label}: the title '{named[0]}' states no unit of concentration. Name "
                    "it 'K (mM)', 'K (µM)' or 'K (M)'. An electrode's potential must first be "
                    "converted by its calibration."
                )
            return []
        if not (of_k := [n for n in columns if _is_potassium(titles[n])]):
            raise InputError(
                f"--data {label}: its column '{titles[min(columns)]}' is not K at an electrode, "
                "which is the only concentration that can be fitted. If it is, name it 'K (mM)'."
            )
        table = sheet.samples()
        if self.select or table.columns is None:
            table = one_train(sheet.whole_table(), self.select, "--select {}={}".format)
        scale = table.milliseconds(
            table.time_column, self.choices.time_unit, "Or give --time-unit s or ms."
        )
        times = scale * table.numbers(table.time_column)
        of_k = [n for n in of_k if self.location and is_named(self.location, titles[n])] or of_k
        traces = [
            self._trace(label, times, columns[n] * table.numbers(n, gaps=True), titles[n])
            for n in of_k
        ]
        if len({trace.name for trace in traces}) < len(traces):
            raise InputError(
                f"--data {label}: it has {len(traces)} columns in mM. Title each with the name of "
                "its K electrode, or give each trial a file of its own."
            )
        return traces

    def _stored_traces(self, label: str, path: Path) -> list[Series]:
        from kdiffuse.lab.simulated import measured_run
        from kdiffuse.results.datasets import as_result

        with stored.reading(path), as_result(path) as result:
            if ELECTRODE_K not in (run := measured_run(result, str(path))):
                raise InputError(f"--measure {ELECTRODE_K}: the run in {path} had no K electrode.")
            names = [n for n in run["k_electrode"].values.tolist() if self.location in (None, n)]
            traces = {name: run[ELECTRODE_K].sel(k_electrode=name).values for name in names}
            return [self._trace(label, run["time"].values, v, n.lower()) for n, v in traces.items()]

    def _trace(self, label: str, times: Floats, values: Floats, title: str) -> Series:
        start, end = self.choices.span
        known = np.isfinite(values) & (start <= times) & (times <= end)
        times, values = times[known], values[known].astype(float)
        if times.size < FEWEST_VALUES or (np.diff(times) <= 0).any() or times[-1] <= 0:
            raise InputError(
                f"--data {label}: a K trace needs at least {FEWEST_VALUES} samples, at times that "
                "rise and that count from the start of the scenario's run."
            )
        if abs(level := float(np.median(values))) > MOST_K:
            raise InputError(
                f"--data {label}: its K lies at {level:,.0f} mM, which no tissue has. Correct the "
                "unit in its title."
            )
        electrode = choose_electrode(self.scenario, label, title, self.location)
        return PotassiumTrace.averaged(label, times, values, electrode)


def _millimolar(title: str) -> float:
    """The size in mM of the title's unit, or 0 if that is no concentration."""
    is_k = _POTASSIUM.search(title) and not _LENGTH.search(title)
    stated = {re.sub(r"mol(/l)?$", "m", unit) for unit, _ in stated_units(title)}
    # µM and M read as µm and m in lower case, so they count only in a title that names K.
    found = {_MILLIMOLAR[unit] for unit in stated.intersection(_MILLIMOLAR if is_k else ["mm"])}
    return found.pop() if len(found) == 1 else 0


def _is_potassium(title: str) -> bool:
    is_length = _LENGTH.search(title.partition("mm")[0])
    return not (is_length or _NOT_POTASSIUM.search(title) or _SCATTER.search(title))


def _measure_named(given: str) -> str:
    name = re.sub(r"[-\s]", "_", str(given).strip().lower())
    columns = {measure.column.lower(): known for known, measure in MEASURES.items()}
    name = columns.get(name, name.removeprefix("soma_"))
    if name not in (allowed := [*MEASURES, ELECTRODE_K]):
        raise InputError(f"--measure: unknown name '{given}'. {choices(name, allowed)}")
    return name


def _checked(label: str, times: Floats, values: Floats, measure: str) -> tuple[Floats, Floats]:
    """In order of time."""
    if (count := int(np.count_nonzero(np.nan_to_num(values)))) < FEWEST_VALUES:
        raise InputError(
            f"--data {label}: a fit needs at least {FEWEST_VALUES} spikes with a value for "
            f"{measure}, and this has {counted(count, 'such spike')}."
        )
    if measure == "axon_current" and np.nansum(values) < 0:  # an inward current, with its sign
        values = -values
    order = np.argsort(times)
    return times[order], values[order]
