"""The code that a scenario needs: compiles it, and asks NEURON what is in it."""

import os
import re
import threading
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from kdiffuse._util.cache import Store, cache_directory, digest
from kdiffuse._util.errors import InputError, LoadsItsOwnMechanisms
from kdiffuse._util.resources import MECHANISMS
from kdiffuse.cells.scripted import ScriptedCell
from kdiffuse.engine.neuron.compile import alias_library, own_library, users_library
from kdiffuse.engine.neuron.parsing import declared_in
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.io.attachments import Attachment
from kdiffuse.io.code import mod_text
from kdiffuse.io.mirror import are_unchanged
from kdiffuse.model.carriers import with_carriers
from kdiffuse.model.introspection import Code, Introspection, Library
from kdiffuse.scenario.named_files import CALL, DIRECTORY, is_code
from kdiffuse.scenario.schema import Scenario

_introspections = Store[Introspection | LoadsItsOwnMechanisms](None, most=32)
_lock = threading.Lock()


def introspect(code: Code) -> Introspection:
    name = digest(replace(code, inputs="", time_limit=0, suffixes={}))
    with _lock:
        found = _introspections.get(name)
        if found is None or (isinstance(found, Introspection) and not are_unchanged(found.inputs)):
            try:
                (found,) = carry_out(None, code)
            except LoadsItsOwnMechanisms as error:
                found = error
            _introspections.put(name, found)
    if isinstance(found, Exception):
        raise found
    return found


def code_of(scenario: Scenario) -> Code:
    attached = {key: file for key, file in scenario.attachments.items() if is_code(key)}
    for key, file in attached.items():
        if not file.trusted:
            raise InputError(
                f"{key}: {file.name} is code that was stored in a result, and it would run on your "
                "machine. If you trust where the result came from, add --trust-code, or in Python "
                "use load_scenario(result, trust_code=True)."
            )
    script, function = attached.pop("cell.script", None), attached.pop(CALL, None)
    libraries, seen, cell = _cell_libraries(scenario), set[bytes](), scenario.cell
    aliases = dict(cell.aliases) if isinstance(cell, ScriptedCell) else {}
    carriers: dict[
        str, tuple[str, str, str]
    ] = {}  # by the names of those aliases that are currents
    for key, file in attached.items():
        mods = {name: data for name, data in file.files.items() if name.lower().endswith(".mod")}
        if not seen.issuperset(mods.values()):
            seen.update(mods.values())
            given = file.files | _with_carriers(mods, aliases, carriers)
            library = users_library(given, key, silences=not scenario.is_network)
            names = {declared_in(mod_text(data)).name: name for name, data in mods.items()}
            libraries.append(Library(key, library, names))
    identity = tuple(file.digest for file in [*attached.values(), script, function] if file)
    code = Code(tuple(libraries), identity=identity)
    if not isinstance(cell, ScriptedCell):
        return code
    path, directory, files = _place_of(scenario, script, function)
    ions = {name: ion for name, ion in aliases.items() if name not in carriers}
    return replace(
        code,
        script=path,
        source=f"cell.script: {cell.script}" if script else f"cell.call: {cell.call}",
        time_limit=cell.build_time_limit / 1000,
        celsius=cell.temperature,
        files=files,
        directory=directory,
        variables=tuple(cell.variables.items()),
        call=cell.call or "",
        function=function.content if function else b"",
        soma=cell.soma or "",
        network=cell.network,
        remove=tuple(cell.remove),
        synapses=cell.synapses == "keep",
        aliases=tuple((name, ion.lower()) for name, ion in ions.items()),
        alias_library=alias_library(ions) if ions else None,
        carriers=tuple(carriers[name] for name in aliases if name in carriers),
    )


def _with_carriers(
    mods: dict[str, bytes], aliases: dict[str, str], carriers: dict[str, tuple[str, str, str]]
) -> dict[str, bytes]:
    """Those files whose nonspecific currents have an alias, rewritten. Adds them to `carriers`."""
    rewritten = {}
    for file, data in mods.items() if aliases else ():
        declared, ions = declared_in(text := mod_text(data)), {}
        for current in () if declared.is_point else declared.nonspecific:
            if ion := aliases.get(name := f"{current}_{declared.name}", "").lower():
                ions[current], carriers[name] = ion, (declared.name, current, ion)
        if ions:
            rewritten[file] = with_carriers(text, declared, ions).encode()
    return rewritten


def _cell_libraries(scenario: Scenario) -> list[Library]:
    """The folders of mechanisms/ that this scenario needs. Each takes seconds to compile."""
    texts = [(channel.name or "").encode() for channel in scenario.channel]
    for key in scenario.attachments.keys() & {"cell.script", CALL}:
        texts += scenario.attachments[key].files.values()
    named = {name.decode() for text in texts for name in re.findall(rb"\bkd_\w+", text)}
    folders = {file.parent.name for file in MECHANISMS.glob("*/*.mod") if file.stem in named}
    folders |= {cell.library for cell in scenario.cells} - {""}
    if isinstance(scenario.cell, ScriptedCell) or any(
        stimulus.kind == "synapse" for stimulus in scenario.stimulus
    ):
        folders.add("synapses")
    return [Library("cell.model", own_library(folder), {}) for folder in sorted(folders)]


def prepare(scenarios: Iterable[Scenario]) -> None:
    """Compile all that these need, so that a fault in it is one error and not one for each."""
    own_library()
    kinds = {tuple(file.digest for file in s.attachments.values()): s for s in scenarios}
    for scenario in kinds.values():
        code_of(scenario)


def _place_of(
    scenario: Scenario, script: Attachment | None, function: Attachment | None
) -> tuple[Path, Path, tuple[Path, ...]]:
    """The script, the folder that it runs in, and its files.

    It is taken from where it lies, as it may open files that it does not plainly name.
    """
    given = scenario.attachments.get(DIRECTORY)
    if not script:
        if not function:
            raise InputError(
                "cell.call: with no cell.script, this must be a Python function and not its name."
            )
        directory = Path(given.origin) if given else Path(function.origin).parent
        directory = directory if directory.is_dir() else Path.cwd()
        return directory / function.name, directory, ()
    original = script.original_folder()
    folder = original or script.unpack(cache_directory() / "scripts" / script.digest)
    path = folder / script.name
    directory = Path(given.origin) if given else path.parent
    if given and not original:
        directory = Path(os.path.normpath(path.parent / os.fsdecode(given.content)))
    return path, directory, tuple(folder / name for name in script.files)
