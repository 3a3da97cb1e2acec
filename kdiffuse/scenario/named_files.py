"""Finds the files that a scenario's plain data names, and reads them."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse._util.resources import SCENARIOS
from kdiffuse.io import code
from kdiffuse.io.attachments import Attachment
from kdiffuse.io.outputs import source_files
from kdiffuse.io.text import read_text
from kdiffuse.io.units import MILLISECONDS, find_unit, sizes
from kdiffuse.scenario.diameters import diameters_in
from kdiffuse.scenario.units import parse_quantity, parse_span

Data = dict[str, Any]

LARGEST_MORPHOLOGY = 50_000_000  # bytes
MORPHOLOGY = "cell.morphology"
DIRECTORY, CALL = "cell.directory", "cell.call"
STARTS = ("auto", "rest", "settled", "bath", "script")
_FILE_KEYS = {
    "cell": ("morphology", "directory", "script", "mechanisms"),
    "channel": ("file",),
    "stimulus": ("file", "times"),
    "electrode": ("file",),
    "fiber": ("diameters",),
    "population": ("positions",),
    "run": ("start",),
}
_LISTED = "times", "positions", "diameters"  # whose files are read into the scenario, as lists


class NamedFile(str):
    """A file's name as it was written, with where it leads or with what was read from it."""

    path: Path
    attachment: Attachment | None = None


def is_code(key: str) -> bool:
    return key in ("cell.script", "cell.mechanisms", CALL) or key.startswith("channel.")


def file_keys(data: Data) -> Iterator[tuple[str, Data, str]]:
    """Each key that names a file: its dotted form, its table, and its name there."""
    groups = data.get("population")
    for group in groups if isinstance(groups, list) else ():
        cell = group.get("cell") if isinstance(group, dict) else None
        if isinstance(cell, dict) and isinstance(file := cell.get("morphology"), str | os.PathLike):
            yield f"{MORPHOLOGY}.{Path(file).name}", cell, "morphology"
    for name, fields in _FILE_KEYS.items():
        given: Any = data.get(name)
        listed = isinstance(given, list)
        for index, table in enumerate(given if isinstance(given, list) else [given]):
            for field in fields if isinstance(table, dict) else ():
                value = table.get(field)
                if field == "start" and isinstance(value, str) and value.strip().lower() in STARTS:
                    table[field] = value.strip().lower()
                elif (isinstance(value, str | os.PathLike) and value) or hasattr(value, "attrs"):
                    yield f"{name}.{index}.{field}" if listed else f"{name}.{field}", table, field


def anchor(data: Data, directory: Path) -> None:
    """Make the names that lead nowhere yet relative to `directory`."""
    for _, table, field in file_keys(data):
        if not isinstance(table[field], NamedFile) and not hasattr(table[field], "attrs"):
            table[field] = NamedFile(os.fspath(table[field]))
            table[field].path = directory / os.path.expanduser(table[field])  # noqa: PTH111
            # As in the file that `show` prints of a built-in scenario with a waveform.
            shipped = SCENARIOS / table[field]
            if not os.path.exists(table[field].path) and os.path.isfile(shipped):  # noqa: PTH110, PTH113
                table[field].path = shipped


def embed(data: Data, attachments: Mapping[str, Attachment]) -> Data:
    """Tie names to content that was read before, so that the files need not exist."""
    for key, table, field in file_keys(data):
        if key in attachments:
            table[field] = named = NamedFile(table[field])
            named.path, named.attachment = Path(attachments[key].origin), attachments[key]
        elif is_code(key):
            raise InputError(f"{key}: the result lacks this file. Run the scenario's file again.")
    if CALL in attachments and "call" in data["cell"]:
        data["cell"]["call"] = named = NamedFile(data["cell"]["call"])
        named.attachment = attachments[CALL]
    return data


def read_named_files(data: Data) -> dict[str, Attachment]:
    """Put the files of lists in the data, and return the other files by their keys."""
    anchor(data, Path())
    _default_mechanisms(data.get("cell"))
    attachments = _builders(data.get("cell"))
    for key, table, field in file_keys(data):
        named = table[field]
        if field == "morphology":
            table[field] = _add_morphology(attachments, key, named)
            continue
        if key in attachments:
            table[field] = str(named)
            continue
        if field == "diameters":
            table[field] = diameters_in(named.path, key) if isinstance(named, NamedFile) else named
            continue
        if field in _LISTED:
            table[field] = str(named.path) if isinstance(named, NamedFile) else named
            continue
        attachments[key] = _read(key, table, named)
        table[field] = str(named) if isinstance(named, NamedFile) else "result.nc"
    stimuli = data.get("stimulus")
    for index, stimulus in enumerate(stimuli if isinstance(stimuli, list) else []):
        if isinstance(stimulus, dict) and "times" in stimulus:
            resolve_times(stimulus, f"stimulus.{index}")
    populations = data.get("population")
    for index, population in enumerate(populations if isinstance(populations, list) else []):
        if isinstance(population, dict) and population.get("positions") is not None:
            _resolve_positions(population, f"population.{index}")
    return attachments


def _add_morphology(attachments: dict[str, Attachment], key: str, named: Any) -> str:
    """Return its file's name, by which a cell finds it."""
    file = _read(key, {}, named)
    for other in (attachments[own] for own in attachments if own.startswith(MORPHOLOGY)):
        if other.name == file.name and other.content != file.content:
            raise InputError(
                f"population: two morphologies are both named {file.name}. Rename one of the files."
            )
    attachments[key] = file
    return file.name


def files_without_attachment(data: Data) -> list[Path]:
    """Those of lists and of opened results, whose names `read_named_files` does not keep."""
    anchor(data, Path())
    named = [(field, table[field]) for _, table, field in file_keys(data)]
    lists = [each.path for field, each in named if field in _LISTED and isinstance(each, NamedFile)]
    return lists + source_files(*(each for _, each in named if not isinstance(each, NamedFile)))


def _default_mechanisms(cell: Any) -> None:
    if not isinstance(cell, dict) or cell.get("mechanisms"):
        return
    script, directory, folders = cell.get("script"), cell.get("directory"), []
    if isinstance(script, NamedFile) and not script.attachment:
        folders.append((Path(script).parent, script.path.parent))
    if isinstance(directory, NamedFile) and not directory.attachment:
        folders.append((Path(directory), directory.path))
    elif callable(cell.get("call")) and not script:
        folders.append((Path(), Path()))
    for name, path in folders[::-1]:
        if code.mod_files(path):
            cell["mechanisms"] = NamedFile(name)
            cell["mechanisms"].path = path


def _builders(cell: Any) -> dict[str, Attachment]:
    """The script or function that builds the cell, and the folder that it runs in."""
    if not isinstance(cell, dict):
        return {}
    found: dict[str, Attachment] = {}
    call = cell.get("call")
    script, directory = (
        named if isinstance(named := cell.get(name), NamedFile) else None
        for name in ("script", "directory")
    )
    if callable(call):
        found[CALL] = code.read_function(call, CALL)
        cell["call"] = getattr(call, "__name__", "function")
    elif isinstance(call, NamedFile) and call.attachment:
        found[CALL], cell["call"] = call.attachment, str(call)
    if directory and directory.attachment and (not script or script.attachment):
        found[DIRECTORY] = directory.attachment
    elif directory:
        start = script.path if script else directory.path / "function"
        found[DIRECTORY] = code.read_directory(directory.path, DIRECTORY, start)
    if script:
        folder = directory.path if directory else None
        found["cell.script"] = script.attachment or code.read_script(
            script.path, "cell.script", folder
        )
    return found


def _read(key: str, table: Data, named: Any) -> Attachment:
    if key.startswith("stimulus."):
        return _waveform(key.removesuffix(".file"), table, named)
    if isinstance(named, NamedFile) and named.attachment:
        return named.attachment
    if key.startswith("electrode."):
        from kdiffuse.io.last_state import pack
        from kdiffuse.io.potentials import read_potentials

        content = pack(read_potentials(named.path))
        return Attachment(str(named.path.resolve()), {"potentials.npz": content})
    if key == "run.start":
        from kdiffuse.io.last_state import read_last_state

        source = named.path if isinstance(named, NamedFile) else named
        origin = str(source.resolve()) if isinstance(source, Path) else ""
        return Attachment(origin, {"state.npz": read_last_state(source, key)})
    if key.startswith(MORPHOLOGY):
        text = read_text(named.path, what="morphology", limit=LARGEST_MORPHOLOGY)
        return Attachment(str(named.path.resolve()), {named.path.name: text.encode()})
    return code.read_mechanisms(named.path, key, folder=key == "cell.mechanisms")


def held_current(name: str, times: Floats, values: Floats) -> NamedFile:
    """A waveform's `file` that is in memory only, in ms and nA. It needs `clamp = "current"`."""
    from kdiffuse.io.last_state import pack

    named, content = NamedFile(name), pack({"times": times, "values": values})
    named.path = Path(name)
    named.attachment = Attachment("", {"waveform.npz": content}, _chosen({"clamp": "current"}))
    return named


def _chosen(table: Data) -> str:
    return repr([str(table.get(name)) for name in ("channel", "sweep", "unit", "clamp")])


def _waveform(key: str, table: Data, named: NamedFile) -> Attachment:
    from kdiffuse.io.last_state import pack
    from kdiffuse.recordings.opening import read_waveform

    table.setdefault("kind", "waveform")
    if named.attachment and named.attachment.options == _chosen(table):
        return named.attachment
    clamp = str(table.get("clamp", "")).strip().lower()
    clamp = clamp or "current" * bool(table.get("electrode"))
    waveform = read_waveform(
        named.path,
        channel=table.get("channel"),
        sweep=table.get("sweep"),
        unit=table.get("unit"),
        key=key,
        kind="current" if clamp == "current" else "potential" if clamp == "voltage" else None,
    )
    table["clamp"] = clamp or ("current" if waveform.kind == "current" else "voltage")
    content = pack({"times": waveform.times, "values": waveform.values})
    return Attachment(str(named.path.resolve()), {"waveform.npz": content}, _chosen(table))


_CHOICES = {
    "select": ((dict,), "columns with one value each, as in { unit = 2 }"),
    "channel": ((str, int), "a name, or a number from 0"),
    "sweep": ((int,), "a whole number"),
}


def resolve_times(stimulus: dict[str, Any], key: str) -> None:
    times, unit = stimulus["times"], stimulus.get("time_unit")
    chosen = _take_choices(stimulus, key)
    try:
        scale = parse_quantity(f"1 {unit or 'ms'}", "ms")
    except ValueError as error:
        raise InputError(f"{key}.time_unit: {error}") from None
    if isinstance(times, str | os.PathLike):
        from kdiffuse.recordings.onsets import read_onsets

        unit = unit and find_unit(unit, MILLISECONDS)
        times = read_onsets(Path(times), key=key, unit=unit, **chosen).tolist()
    elif chosen:
        raise InputError(
            f"{key}.{next(iter(chosen))} chooses within a file, and {key}.times is a list of times "
            f"(a result stores the list). Give the file as {key}.times, or remove the key."
        )
    else:
        listed = times.tolist() if hasattr(times, "tolist") else times
        listed = listed if isinstance(listed, list) else [listed]
        times = [t * scale if type(t) in (int, float) else t for t in listed]
    if (between := stimulus.pop("between", None)) is not None:
        times = _times_between(times, between, f"{key}.between")
    stimulus.update(times=times, time_unit="ms")
    stimulus.setdefault("kind", "times")


def _resolve_positions(population: Data, key: str) -> None:
    """Leave them as a list in µm."""
    given, named = population["positions"], population.pop("length_unit", None)
    try:
        scale = parse_quantity(f"1 {named or 'µm'}", "µm")
    except ValueError as error:
        raise InputError(f"{key}.length_unit: {error}") from None

    def in_micrometres(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple):
            return list(map(in_micrometres, value))
        return value * scale if type(value) in (int, float) else value

    if isinstance(given, str) and given:
        from kdiffuse.io.positions import read_positions

        unit = named and find_unit(named, sizes("µm"))
        population["positions"] = read_positions(Path(given), unit, f"{key}.length_unit").tolist()
    else:
        population["positions"] = in_micrometres(given)


def _times_between(times: list[Any], between: Any, key: str) -> list[float]:
    """Those in a span, counted from its start."""
    try:
        (start, end), onsets = parse_span(between), [parse_quantity(t, "ms") for t in times]
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    kept = [round(time - max(start, 0), 9) for time in onsets if start <= time <= end]
    if onsets and not kept:
        raise InputError(
            f"{key} holds none of the times, which run from {min(onsets):.10g} to "
            f"{max(onsets):.10g} ms."
        )
    return kept


def _take_choices(stimulus: dict[str, Any], key: str) -> dict[str, Any]:
    """The keys that choose within the file. They go with it, as the times alone are kept."""
    chosen = {}
    for name, (types, form) in _CHOICES.items():
        if (value := stimulus.pop(name, None)) is None:
            continue
        parts = value.values() if isinstance(value, dict) else []
        if type(value) not in types or not all(isinstance(x, str | int | float) for x in parts):
            raise InputError(f"{key}.{name} is {value!r}, and must be {form}.")
        chosen[name] = value
    return chosen
