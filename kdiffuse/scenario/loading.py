"""Loads a scenario from a name, a file, a result or plain data."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from kdiffuse._util.errors import InputError, choices
from kdiffuse._util.resources import SCENARIOS
from kdiffuse.cells.cell import BuiltCell, Cell
from kdiffuse.cells.myelinated import Myelinated
from kdiffuse.cells.registry import CELLS, source_of
from kdiffuse.io import attachments, stored
from kdiffuse.io.last_state import unpack
from kdiffuse.io.outputs import source_files
from kdiffuse.io.text import read_text
from kdiffuse.scenario.continuing import carry_on
from kdiffuse.scenario.keys import Table
from kdiffuse.scenario.named_files import (
    MORPHOLOGY,
    Data,
    anchor,
    embed,
    files_without_attachment,
    read_named_files,
)
from kdiffuse.scenario.nerve import check_diameters, spanning
from kdiffuse.scenario.overrides import CASED, GROUPS, LISTS, set_value
from kdiffuse.scenario.population_table import NEUROPIL, Population
from kdiffuse.scenario.schema import LISTED_TABLES, SINGLE_TABLES, Run, Scenario
from kdiffuse.scenario.stimulus_tables import EXTRACELLULAR_PULSE, STIMULUS_TABLES, Pulses
from kdiffuse.scenario.tissue_tables import (
    GROUP_PREFIX,
    MEAN_FIELD,
    Fiber,
    Tissue,
    cell_of_group,
    group_number,
)
from kdiffuse.scenario.upgrading import upgraded

if TYPE_CHECKING:
    import xarray

ScenarioLike: TypeAlias = "Scenario | str | os.PathLike[str] | Mapping[str, Any] | xarray.Dataset"
Overrides: TypeAlias = Mapping[str, Any] | None
Group = TypeVar("Group", Fiber, Population)
Groups: TypeAlias = list[Fiber] | list[Population]

LARGEST_SCENARIO = 20_000_000  # bytes: room for a million listed times
DEEPEST_EXTENDS = 16
_OF_SCRIPT = {"script", "call"}  # keys that only [cell] can have
_BUILTIN = "the built-in that it extends"  # a key of the plain data, while it is being gathered
_STATED = "the keys beside run.start"  # another
_SOURCES = "the files that it was gathered from"  # and another


def builtin_names() -> list[str]:
    return sorted(path.stem for path in SCENARIOS.glob("*.toml"))


def load_scenario(
    scenario: ScenarioLike, overrides: Overrides = None, *, trust_code: bool = False
) -> Scenario:
    """Read a scenario, change some of its keys and check it, without running it.

    Args:
        scenario: A built-in name, a TOML file, a dict laid out like one, or an earlier result. Or a
            scenario that is already loaded.
        overrides: Keys to change, such as `{"ions.bath_k": "8 mM", "stimulus.count": 40}`. A number
            with no unit is in the unit that the scenario reference gives for its key.
        trust_code: Let the scripts and mechanisms that are stored in a result run. Allow this only
            for a result that you trust as you would a program.

    Returns:
        The scenario, with every default filled in. Any call that takes a scenario takes it.

    Examples:
        >>> scenario = kdiffuse.load_scenario("mossy-afterdischarge", {"run.duration": "2 s"})
        >>> scenario.run.duration
        2000.0
    """
    if isinstance(scenario, Scenario) and not (overrides or trust_code):
        return scenario
    name, data = _gather(scenario)
    builtin, stated = data.pop(_BUILTIN, ""), data.pop(_STATED, None)
    sources = data.pop(_SOURCES, []) + source_files(
        scenario if hasattr(scenario, "attrs") else None
    )
    _leave_usual_tissue(data)
    if "run.start" in (changed := {key.strip().lower() for key in overrides or {}}):
        stated = set()
    if any(
        re.match(r"\s*tissue\b", key, re.I) and v is not None
        for key, v in (overrides or {}).items()
    ):
        _leave_mean_field(data)
    _take_cell_from_a_group(data)
    for key, value in (overrides or {}).items():
        cased = key.strip().lower().rpartition(".")[2] in CASED
        set_value(data, key, copy.copy(value) if cased else _normalised(value, key))
    _take_cell_from_a_group(data)
    given = frozenset(f"{at}.{key}" for at, table in _cell_led_tables(data) for key in table)
    given |= {f"{at}.{key}" for at, cell in _cells_of_groups(data) for key in cell}
    sources += files_without_attachment(data)
    try:
        attached = read_named_files(data)
        loaded = check_scenario(data)
    except InputError as error:
        in_file = isinstance(scenario, str | os.PathLike) and Path(scenario).is_file()
        raise InputError(f"{scenario}: {error}" if in_file else str(error)) from None
    if trust_code:
        attached = {key: replace(file, trusted=True) for key, file in attached.items()}
    loaded._name, loaded._builtin, loaded._attachments = name, builtin, attached
    loaded._stated = given
    loaded._sources = tuple(dict.fromkeys(path.absolute() for path in sources))
    if stated is not None and "run.start" in attached:
        text = unpack(attached["run.start"].content).get("scenario")
        if text is not None:
            earlier = check_scenario(upgraded(_parse(str(text), "run.start (its stored scenario)")))
            return carry_on(loaded, earlier, stated | changed)
    return loaded


def _gather(scenario: ScenarioLike) -> tuple[str, Data]:
    if isinstance(scenario, Scenario):
        data = _without_defaults(scenario) | {_BUILTIN: scenario.builtin}
        data[_SOURCES] = list(scenario._sources)
        return scenario.name, embed(data, scenario.attachments)
    if isinstance(scenario, str | os.PathLike):
        path = _find(os.fspath(scenario), Path(), "")
        return path.stem, _read(path, [])
    if attributes := getattr(scenario, "attrs", None):
        stored.check_attributes(attributes, "the dataset")
        attributes = stored.own_attributes(scenario)
        return str(attributes.get("name", "scenario")), _from_result(attributes, "the dataset")
    if isinstance(scenario, Mapping):
        return "scenario", _extend(_normalised(scenario), Path(), "the scenario", [])
    raise InputError(
        "A scenario is a Scenario, a built-in name, a file, a dict or a result, not "
        f"{type(scenario).__name__}."
    )


def _cell_led_tables(data: Data) -> list[tuple[str, Data]]:
    """The tables whose defaults can depend on the cell, each with its place."""
    tables = [(name, data.get(name)) for name in SINGLE_TABLES if name != "tissue"]
    if isinstance(stimuli := data.get("stimulus"), list):
        tables += [(f"stimulus.{index}", entry) for index, entry in enumerate(stimuli)]
    return [(at, table) for at, table in tables if isinstance(table, dict)]


def _cells_of_groups(data: Data) -> list[tuple[str, Data]]:
    entries = [(f"{at}.cell", group.get("cell")) for at, group in _entries(data, "fiber")]
    return [(at, cell) for at, cell in entries if isinstance(cell, dict)]


def _without_defaults(scenario: Scenario) -> Data:
    """As plain data, less what the cell filled in, which may differ once keys have changed."""
    data = scenario.model_dump(exclude_none=True)
    if scenario._stated is None:
        return data
    for group, table in zip(scenario.fiber, data["fiber"], strict=True):
        if isinstance(group.diameters, list) and group.count == len(group.diameters):
            del table["count"]
        if scenario.electrode and group.cell:
            own = cell_of_group(scenario.cell, group)
            for key in spanning(own, scenario.cell):
                if f"fiber.{scenario.entry_of(group)}.cell.{key}" not in scenario._stated:
                    table["cell"].pop(key, None)
    groups = scenario.fiber or scenario.population
    for at, table in _cell_led_tables(data):
        if at in SINGLE_TABLES:
            fields = SINGLE_TABLES[at].model_fields.items()
            usual = {key: source_of(scenario.cell, at, key, field)[0] for key, field in fields}
        else:
            kind = STIMULUS_TABLES[table["kind"]]
            shape = ("width", "amplitude") if issubclass(kind, Pulses) else ()
            usual = {key: kind.model_fields[key].default for key in shape}
            usual |= _stimulus_defaults(kind, table, scenario.cell, groups, at)
        for key in table.keys() & usual.keys():
            if f"{at}.{key}" not in scenario._stated and table[key] == usual[key]:
                del table[key]
    return data


def _find(name: str, directory: Path, context: str, exclude: Path | None = None) -> Path:
    """A file beside `directory`, or else a built-in."""
    path = directory / os.path.expanduser(name)  # noqa: PTH111 (Path's raises on unknown users)
    if os.path.isfile(path) and path.resolve() != exclude:  # noqa: PTH113 (as above, long names)
        return path
    if name.strip().lower() in builtin_names():
        return SCENARIOS / f"{name.strip().lower()}.toml"
    if os.path.isfile(path):  # noqa: PTH113
        return path
    raise InputError(
        f"{context}'{name}' is neither a file nor a built-in scenario. "
        + choices(Path(name).stem, builtin_names())
    )


def _read(path: Path, chain: list[Path]) -> Data:
    if path.resolve() in chain:
        loop = " -> ".join(step.name for step in [*chain, path])
        raise InputError(f"extends goes round in a cycle: {loop}. Remove one of these links.")
    if len(chain) > DEEPEST_EXTENDS:
        raise InputError(f"{path}: extends goes over {DEEPEST_EXTENDS} files deep. Merge some.")
    if stored.is_netcdf(path):
        return _from_result(stored.read_attributes(path), str(path)) | {_SOURCES: [path]}
    data = _parse(read_text(path, what="scenario", limit=LARGEST_SCENARIO), str(path))
    if path.parent == SCENARIOS:
        data[_BUILTIN] = path.stem
    data = upgraded(_extend(data, path.parent, str(path), [*chain, path.resolve()]))
    return data | {_SOURCES: [path, *data.get(_SOURCES, [])]}


def _parse(text: str, name: str) -> Data:
    try:
        data = _normalised(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        if (mended := _mend_typing(text)) != text:
            return _parse(mended, name)
        if Path(name).suffix.lower() in (".hoc", ".py"):
            raise InputError(
                f"{name} is a script, not a scenario. To use the cell that it builds, write a TOML "
                f'file with model = "neuron" and script = "{Path(name).name}" under [cell], and '
                "give that file instead."
            ) from None
        raise InputError(
            f"{name}: not valid TOML: {error}. Text and values with a unit go in straight "
            'quotes, as in bath_k = "4.6 mM", and bare numbers have a decimal point.'
        ) from None
    version = data.get("format_version", stored.FORMAT_VERSION)
    if not isinstance(version, int):
        raise InputError(f"{name}: format_version must be a whole number. It can be left out.")
    stored.check_version(version, name)
    return data


def _mend_typing(text: str) -> str:
    """Undo what a word processor does to quotes, minus signs and spaces, outside sound text."""
    straight = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ', "\u200b\ufeff")
    return re.sub(r'("[^"\n]*")|[^"]+', lambda part: part[1] or part[0].translate(straight), text)


def _normalised(value: Any, key: str = "") -> Any:
    """A copy with keys in lower case, and a lone [stimulus] table made a list of one."""
    if isinstance(value, type) and issubclass(value, Table):
        raise InputError(f"{key}: this is the class itself. Write {value.__name__}().")
    if isinstance(value, Table):
        if value.heading not in key.strip().lower().split("."):
            raise InputError(
                f"{key}: {type(value).__name__} does not belong here. Give it as "
                f"`{value.heading or 'scenario'}`."
            )
        value = value.given()
    if isinstance(value, list | tuple):
        return [_normalised(item, key) for item in value]
    if not isinstance(value, Mapping) or hasattr(value, "attrs"):
        return value
    lowered = {str(key).strip().lower(): item for key, item in value.items()}
    data = {
        k: copy.copy(item) if k in CASED else _normalised(item, k) for k, item in lowered.items()
    }
    if len(data) < len(value):
        raise InputError(f"A key is given twice, in different case, among: {', '.join(value)}.")
    return {k: [v] if k in LISTS and isinstance(v, dict) else v for k, v in data.items()}


def _from_result(attributes: Mapping[Any, Any], name: str) -> Data:
    if attributes.get("kind") == "scenarios":
        raise InputError(
            f"{name} holds several scenarios. Give one of their own files, or in Python pick one "
            "with .sel(scenario=NAME)."
        )
    data = upgraded(_parse(attributes["scenario"], f"{name} (its stored scenario)"))
    attached = attachments.from_text(str(attributes.get("attachments", "{}")), name)
    if text := str(attributes.get("morphology_text", "")):
        file = Path(data["cell"]["morphology"]).name
        attached[MORPHOLOGY] = attachments.Attachment(file, {file: text.encode()})
    return embed(data, attached) | {_BUILTIN: str(attributes.get("builtin", ""))}


def _extend(data: Data, directory: Path, name: str, chain: list[Path]) -> Data:
    """Lay the data over its base. Files that it names are relative to `directory`."""
    if "extends" not in data:
        _take_cell_from_a_group(data)
    anchor(data, directory)
    if isinstance(data.get("run"), dict) and "start" in data["run"]:
        tables = {name: table for name, table in data.items() if isinstance(table, dict)}
        data[_STATED] = {*data, *(f"{n}.{key}" for n, table in tables.items() for key in table)}
    if "extends" not in data:
        return data
    base_name = data.pop("extends")
    if not isinstance(base_name, str):
        raise InputError(f"{name}: extends takes one built-in name or path, in quotes.")
    itself = chain[-1] if chain else None
    merged = _read(_find(base_name, directory, f"{name}: extends: ", itself), chain)
    merged.pop("description", None)
    _leave_usual_tissue(merged)
    if "tissue" in data:
        _leave_mean_field(merged)
    for key, value in data.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables else copy.copy(value)
    return merged


def _take_cell_from_a_group(data: Data) -> None:
    """Where there is no [cell], a group's becomes it: one with a script, or else the first."""
    entries = data.get(table := "population" if data.get("population") else "fiber")
    if data.get("cell") or not isinstance(entries, list):
        return
    cells = {
        index: entry["cell"]
        for index, entry in enumerate(entries)
        if isinstance(entry, dict) and isinstance(entry.get("cell"), dict)
    }

    def rank(index: int) -> tuple[bool, bool]:
        return not _OF_SCRIPT & cells[index].keys(), cells[index].get("model") == NEUROPIL

    if (index := min(cells, key=rank, default=None)) is None:
        return
    # So that a fault in it is named where it was written
    if not cells[index].keys() & {*_OF_SCRIPT, "morphology"}:
        key = f"{table}.{index}.cell"
        _model_in(cells[index], key).read(cells[index], key)
    data["cell"] = entries[index].pop("cell")
    for other in cells.keys() - {index} if _OF_SCRIPT & data["cell"].keys() else ():
        if cells[other] == data["cell"]:
            del entries[other]["cell"]


def _leave_mean_field(base: Data) -> None:
    """For a base that tissue is being added to, as an inherited key cannot be taken out."""
    if "tissue" not in base and isinstance(base.get("ions"), dict):
        base["ions"] = {key: value for key, value in base["ions"].items() if key not in MEAN_FIELD}
        if (model := _model_of(base)) and any(
            (key, value) == ("periaxonal_tortuosity", base["ions"].get(key))
            for _, key, value, _ in model.defaults
        ):
            del base["ions"]["periaxonal_tortuosity"]  # which was its sheath's, and not tissue's


def _model_of(base: Data) -> type[Cell] | None:
    return CELLS.get(str(base["cell"].get("model"))) if isinstance(base.get("cell"), dict) else None


def _leave_usual_tissue(base: Data) -> None:
    """For a stored scenario whose tissue was implied, so that a new key can ask for a sheath."""
    model = _model_of(base)
    is_usual = base.get("tissue") == Tissue().model_dump(exclude_none=True)
    if is_usual and model and not _has_sheath(base, model):
        del base["tissue"]


def _has_sheath(data: Data, model: type[Cell]) -> bool:
    """Whether the cell has a thin sheath of its own, or a key asks for one."""
    tables = [_table(data, "ions"), *(region for _, region in _entries(data, "region"))]
    if not (_is_nerve(data) or data.get("population")):
        tables.append({key: value for at, key, value, _ in model.defaults if at == "ions"})
    return any(table.get(key) is not None for table in tables for key in MEAN_FIELD)


def _is_nerve(data: Data) -> bool:
    """Whether its fibers need a bundle: they have myelin, a spread or places of their own."""
    groups = [group for _, group in _entries(data, "fiber")]
    cells = [_table(data, "cell"), *(cell for _, cell in _cells_of_groups(data))]
    return bool(groups) and (
        any(str(cell.get("model")).strip().lower() == "myelinated" for cell in cells)
        or any(group.get(key) is not None for group in groups for key in ("diameters", "position"))
        or (len(groups) > 1 and bool(data.get("electrode")))
    )


def check_scenario(data: Data) -> Scenario:
    for key in data:
        if key not in Scenario.model_fields:
            raise InputError(f"{key}: unknown key. {_top_level_hint(key)}")
    cell = _table(data, "cell")
    model = _model_in(cell, "population.0.cell" if data.get("population") and not cell else "cell")
    has_many = data.get("population") or cell.get("network") is True
    if data.get("tissue") is None and (has_many or not _has_sheath(data, model)):
        data = data | {"tissue": {}}
    checked = {**data, "cell": model.read(cell, "cell")}
    for name, table in LISTED_TABLES.items():
        checked[name] = [table.read(entry, key) for key, entry in _entries(data, name)]
    for name in GROUPS:
        checked[name] = [
            _with_its_cell(group, checked["cell"], f"{name}.{index}.cell")
            for index, group in enumerate(checked[name])
        ]
    checked["fiber"] = [
        _in_the_nerve(group, checked["cell"], key, entry, spans=bool(checked["electrode"]))
        for group, (key, entry) in zip(checked["fiber"], _entries(data, "fiber"), strict=True)
    ]
    # A myelinated fiber needs its own bath and method, in whichever group it is.
    cells = [checked["cell"], *(cell_of_group(checked["cell"], g) for g in checked["fiber"])]
    placed = [each for each in checked["population"] if each.is_placed]
    if placed and all(isinstance(each.cell, Cell) for each in placed):  # so [cell] is none of them
        cells = [each.cell for each in placed]
    leading = next((each for each in cells if isinstance(each, Myelinated)), cells[0])
    for name, table in SINGLE_TABLES.items():
        defaults = {key: value for at, key, value, _ in leading.own_defaults() if at == name}
        if name == "ions" and data.get("fiber"):
            defaults["active_fraction"] = 1
        if name == "ions" and data.get("tissue") is not None:
            defaults |= dict.fromkeys(MEAN_FIELD)
            defaults.pop("periaxonal_tortuosity", None)
        if name != "tissue" or data.get(name) is not None:
            checked[name] = table.read(defaults | _table(data, name), name)
    for index, population in enumerate(checked["population"]):
        _check_placing(population, checked["cell"], f"population.{index}")
    groups = checked["fiber"] or checked["population"]
    if not isinstance(checked["cell"], BuiltCell) and _has_only_own_cells(checked["population"]):
        raise InputError(
            "cell: every population has a cell of its own, so none would be the script's. Add a "
            "[[population]] with no `cell`, or take [cell] out."
        )
    if (key := "quiet_step_factor") not in _table(data, "run") and groups:
        cells = [cell_of_group(checked["cell"], group) for group in groups]
        least = min(source_of(cell, "run", key, Run.model_fields[key])[0] for cell in cells)
        checked["run"] = checked["run"].model_copy(update={key: least})
    checked["stimulus"] = []
    for key, entry in _entries(data, "stimulus"):
        kind = STIMULUS_TABLES[_choose(entry.get("kind", "train"), STIMULUS_TABLES, f"{key}.kind")]
        defaults = _stimulus_defaults(kind, entry, checked["cell"], groups, key)
        checked["stimulus"].append(kind.read(defaults | entry, key))
    return Scenario.read(checked, "")


def _model_in(cell: Data, key: str) -> type[Cell]:
    if "model" not in cell:
        for name in cell:
            if not any(name in table.model_fields for table in CELLS.values()):
                raise InputError(f"{key}.{name}: unknown key. {choices(name, ['model'])}")
        raise InputError(f"{key}.model: this key is required. Allowed: {', '.join(CELLS)}.")
    return CELLS[_choose(cell["model"], CELLS, f"{key}.model")]


def _has_only_own_cells(entries: list[Population]) -> bool:
    placed = [entry for entry in entries if entry.is_placed]
    return bool(placed) and all(entry.cell for entry in placed)


def _check_placing(population: Population, usual: Cell, key: str) -> None:
    is_neuropil = cell_of_group(usual, population).model == NEUROPIL
    if is_neuropil and population.is_placed:
        raise InputError(
            f"{key}: the neuropil is in every voxel, so it has no positions, density or count. "
            "Give its surface in their place."
        )
    if not (is_neuropil or population.is_placed or getattr(usual, "network", False)):
        raise InputError(f"{key}: say where its cells are, with positions, density or count.")
    if population.surface and not is_neuropil:
        raise InputError(
            f"{key}.surface: only the neuropil takes this key, as other cells have their own "
            "shapes. Take it out."
        )


def _with_its_cell(fiber: Group, usual: Cell, key: str) -> Group:
    """One that names no model keeps only its own keys, so that it goes on following [cell]."""
    if fiber.cell is None:
        return fiber
    if not isinstance(fiber.cell, dict):
        raise InputError(f'{key}: this is a table, as in cell = {{ model = "thin_axon" }}.')
    given = {name: value for name, value in fiber.cell.items() if value is not None}
    model = CELLS[_choose(given.get("model", usual.model), CELLS, f"{key}.model")]
    may_mix = isinstance(fiber, Population) and not getattr(usual, "network", False)
    is_built = issubclass(model, BuiltCell) and (may_mix or isinstance(usual, BuiltCell))
    has_neuropil = NEUROPIL in (given.get("model"), usual.model)
    if not (is_built or has_neuropil) or ("morphology" in given and not may_mix):
        remedy = "Take this key out, and these cells are copies of [cell]."
        if may_mix:
            raise InputError(
                f"{key}: a scenario has one script, which goes in [cell]. {remedy} For several "
                "kinds of your own cells, build them in one script, and set cell.network = true."
            )
        raise InputError(
            f"{key}: only [cell] can have a morphology or a script here, and a script's cell can "
            f"be mixed with others only in [[population]], with no network. {remedy}"
        )
    cell = model.read(given if "model" in given else usual.model_dump() | given, key)
    own = cell if "model" in given else cell.model_dump(include=set(given)) or None
    return fiber.model_copy(update={"cell": own})


def _in_the_nerve(group: Fiber, usual: Cell, key: str, given: Data, *, spans: bool) -> Fiber:
    """With a fiber for each listed diameter. One that `spans` the nerve reaches its electrodes."""
    own, keys = cell_of_group(usual, group), Data()
    check_diameters(group, own, f"{key}.diameters")
    if isinstance(group.diameters, list) and "count" not in given:
        keys["count"] = len(group.diameters)
    longer = spanning(own, usual) if spans and group.cell else {}
    if longer and not longer.keys() & given["cell"].keys():
        is_whole = isinstance(group.cell, Cell)
        keys["cell"] = own.model_copy(update=longer) if is_whole else group.cell | longer
    return group.model_copy(update=keys)


def _stimulus_defaults(
    kind: type[Table], stimulus: Data, usual: Cell, groups: Groups, key: str
) -> Data:
    own = _stimulated_cell(stimulus, usual, groups, key)
    if stimulus.get("electrode"):
        return {k: v for k, v in EXTRACELLULAR_PULSE.items() if k in kind.model_fields}
    return {"location": own.electrode, **(own.pulse if issubclass(kind, Pulses) else {})}


def _stimulated_cell(stimulus: Data, usual: Cell, groups: Groups, key: str) -> Cell:
    if getattr(usual, "network", False):  # whose populations are not known until its script runs
        return usual
    named = re.match(GROUP_PREFIX, str(stimulus.get("location")))
    table = groups[0].heading if groups else "fiber"
    name, field = stimulus.get(table), table
    if groups and named and not name:
        name, field = named[1], "location"
    names = [group.name for group in groups]
    number = group_number(str(name), names, f"{key}.{field}", table) if name else 0
    return cell_of_group(usual, groups[number]) if groups else usual


def _top_level_hint(key: str) -> str:
    for name, table in (SINGLE_TABLES | {"cell": CELLS["mossy_fiber"]}).items():
        if key in table.model_fields:
            return f"Did you mean '{name}.{key}'? In a file it goes under [{name}]."
    return choices(key, ["extends", *Scenario.model_fields])


def _table(data: Data, name: str) -> Data:
    table = data.get(name, {})
    if not isinstance(table, dict):
        raise InputError(f"{name}: this must be one table. Write [{name}] above its keys.")
    return table


def _entries(data: Data, name: str) -> list[tuple[str, Data]]:
    entries = data.get(name, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{name}: this must be a list of tables. Write [[{name}]] above each.")
    return [(f"{name}.{index}", entry) for index, entry in enumerate(entries)]


def _choose(value: object, names: dict[str, Any], key: str) -> str:
    name = str(value).strip().lower().replace("-", "_")
    if name not in names:
        raise InputError(f"{key}: unknown name '{value}'. {choices(str(value), names)}")
    return name
