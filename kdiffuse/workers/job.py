"""What a worker is given. It imports little, as every worker has to load it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

BUILT = "built"  # a worker's message that the user's script has run
COMPILED = "compiled"  # its message that it has compiled loops, and so should be replaced
KILLED_BY = 128  # a worker's exit status is this plus the signal that ended its job


class Library(NamedTuple):
    key: str
    path: Path
    files: dict[str, str]  # the .mod file of each mechanism


@dataclass(frozen=True)
class Code:
    libraries: tuple[Library, ...] = ()
    script: Path | None = None
    script_name: str = ""  # as the scenario has it
    time_limit: float = 0  # s for the script
    celsius: float | None = None  # to set once the script has run
    identity: tuple[str, ...] = ()  # digests of all the files


class Job(NamedTuple):
    model: Any  # what to simulate; None asks for a survey of the code
    code: Code
    own_library: Path
