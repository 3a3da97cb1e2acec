"""Writes a scenario out: as TOML, as a file ready to run, or as a digest."""

import hashlib
import os
from pathlib import Path

import tomli_w

from kdiffuse._util.errors import InputError
from kdiffuse.io import stored
from kdiffuse.io.outputs import write_text
from kdiffuse.scenario.named_files import DIRECTORY, MORPHOLOGY, Data, file_keys, is_code
from kdiffuse.scenario.overrides import LISTS
from kdiffuse.scenario.schema import Scenario


def to_toml(scenario: Scenario) -> str:
    """The scenario as a complete TOML file, with numbers in the units of bare numbers."""
    return _toml(scenario.model_dump(exclude_none=True))


def scenario_digest(scenario: Scenario) -> str:
    """Stands for all that can change a result, the content of the named files included."""
    files = sorted(scenario.digests.items())
    return hashlib.sha256(f"{to_toml(scenario)}{files}".encode()).hexdigest()


def save_scenario(scenario: Scenario, path: Path) -> None:
    """Write a TOML file that runs from where it is. Files that have moved are written beside it."""
    data = scenario.model_dump(exclude_none=True)
    for key, table, field in file_keys(data):
        attached = scenario.attachments[key]
        target = Path(attached.origin)
        if is_code(key) and not attached.trusted:
            raise InputError(f"{key}: this code came from a result. Allow it with --trust-code.")
        if (is_code(key) or key.startswith(MORPHOLOGY)) and not attached.original_folder():
            folder = attached.unpack(path.with_name(f"{path.stem}-files") / attached.digest[:8])
            target = folder if key == "cell.mechanisms" else folder / attached.name
        script = scenario.attachments.get("cell.script")
        if key == DIRECTORY and script and not script.original_folder():
            folder = path.with_name(f"{path.stem}-files") / script.digest[:8]
            target = (folder / script.name).parent / os.fsdecode(attached.content)
        if attached.origin:  # a dataset that was gone on from has no file
            table[field] = os.path.relpath(target, path.resolve().parent)
    write_text(path, _toml(data))


def _toml(data: Data) -> str:
    head = {"format_version": stored.FORMAT_VERSION}
    blocks = [tomli_w.dumps(head | {k: v for k, v in data.items() if k not in LISTS})]
    for name in LISTS:
        for entry in data[name]:
            inner = {key: value for key, value in entry.items() if isinstance(value, dict)}
            flat = tomli_w.dumps({key: value for key, value in entry.items() if key not in inner})
            tables = [f"[{name}.{key}]\n{tomli_w.dumps(v)}" for key, v in inner.items() if v]
            blocks.append(f"[[{name}]]\n{flat}{''.join(tables)}")
    return "\n".join(blocks)
