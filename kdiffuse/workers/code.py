"""The user's code that a scenario names, checked for trust and made ready for a worker."""

from collections.abc import Iterable
from pathlib import Path

from kdiffuse.errors import InputError
from kdiffuse.files.attachments import Attachment
from kdiffuse.resources import cache_directory
from kdiffuse.scenario.named_files import is_code
from kdiffuse.scenario.schema import Scenario
from kdiffuse.workers.build import mod_text, own_library, users_library
from kdiffuse.workers.job import Code, Library
from kdiffuse.workers.nmodl import declared_in


def code_of(scenario: Scenario) -> Code:
    attached = {key: file for key, file in scenario.attachments.items() if is_code(key)}
    for key, file in attached.items():
        if not file.trusted:
            raise InputError(
                f"{key}: {file.name} is code that was stored in a result, and it would run on your "
                "machine. If you trust where the result came from, add --trust-code, or in Python "
                "use load_scenario(result, trust_code=True)."
            )
    script = attached.pop("cell.script", None)
    libraries, seen = [], set[bytes]()
    for key, file in attached.items():
        mods = {name: data for name, data in file.files.items() if name.lower().endswith(".mod")}
        if not seen.issuperset(mods.values()):
            seen.update(mods.values())
            names = {declared_in(mod_text(data)).name: name for name, data in mods.items()}
            libraries.append(Library(key, users_library(file.files, key), names))
    identity = tuple(file.digest for file in [*attached.values(), script] if file)
    if not script:
        return Code(tuple(libraries), identity=identity)
    keys = scenario.cell.model_dump()
    limit = keys["build_time_limit"] / 1000
    path = _folder_of(script) / script.name
    return Code(tuple(libraries), path, keys["script"], limit, keys["temperature"], identity)


def prepare(scenarios: Iterable[Scenario]) -> None:
    """Compile all that these need, so that a fault in it is one error and not one for each."""
    own_library()
    kinds = {tuple(file.digest for file in s.attachments.values()): s for s in scenarios}
    for scenario in kinds.values():
        code_of(scenario)


def _folder_of(script: Attachment) -> Path:
    """A script runs where it lies, as it may open files that it does not plainly name."""
    return script.original_folder() or script.unpack(cache_directory() / "scripts" / script.digest)
