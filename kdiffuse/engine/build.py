"""Compiles the mechanisms, once, into a per-user cache.

NEURON's translator and the C++ compiler are called directly. nrnivmodl would do the same through
make and perl, but it fails on paths with spaces and also links an executable that we do not use.
"""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import platformdirs

from kdiffuse.errors import SimulationError
from kdiffuse.resources import MECHANISMS

FLAGS = (
    *("-std=c++17", "-shared", "-fPIC", "-w", "-DCORENRN_BUILD=0"),
    # The translator makes a function of every procedure; inlined, they share their loads.
    *("-O3", "-fno-math-errno", "-finline-limit=20000"),
)
INSTALL_COMPILER = (
    "Install one with 'sudo apt install g++' (Debian, Ubuntu), 'sudo dnf install gcc-c++' "
    "(Fedora) or 'xcode-select --install' (macOS), or name yours in the CXX variable."
)


def cache_directory() -> Path:
    chosen = os.environ.get("KDIFFUSE_CACHE")
    return Path(chosen).resolve() if chosen else platformdirs.user_cache_path("kdiffuse")


def find_compiler() -> list[str]:
    """The command that starts a C++ compiler."""
    chosen = shlex.split(os.environ.get("CXX", ""))
    for command in [chosen] if chosen else [["c++"], ["g++"], ["clang++"]]:
        if shutil.which(command[0]):
            return command
    tried = f" (CXX is '{chosen[0]}')" if chosen else ""
    raise SimulationError(
        f"No C++ compiler was found{tried}, and the channels need compiling once. "
        + INSTALL_COMPILER
    )


def mechanism_sources() -> list[Path]:
    return sorted([*MECHANISMS.glob("*.mod"), *MECHANISMS.glob("*.inc")])


def mechanism_library(*, dynamic: bool) -> Path:
    """The compiled mechanisms for this mode, NEURON and platform, built now if not cached."""
    sources = mechanism_sources()
    key = hashlib.sha256(
        repr((version("neuron"), sys.platform, platform.machine(), FLAGS)).encode()
    )
    for source in sources:
        key.update(source.name.encode() + source.read_bytes())
    mode = "dynamic" if dynamic else "fixed"
    library = cache_directory() / f"{mode}-{key.hexdigest()[:20]}.so"
    if library.exists():
        return library

    from filelock import FileLock

    compiler = find_compiler()
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(library.with_suffix(".lock")):
            if not library.exists():
                with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
                    _compile(sources, mode, compiler, Path(scratch)).replace(library)
    except OSError as error:
        raise SimulationError(
            f"Cannot build the channels in {library.parent}: {error.strerror}. "
            "Set KDIFFUSE_CACHE to a directory you can write to."
        ) from None
    return library


def _compile(sources: list[Path], mode: str, compiler: list[str], scratch: Path) -> Path:
    spec = importlib.util.find_spec("neuron")
    assert spec and spec.origin
    home = Path(spec.origin).parent / ".data"
    for source in sources:
        shutil.copyfile(source, scratch / source.name)
    shutil.copyfile(scratch / f"ions_{mode}.inc", scratch / "ions.inc")
    # The translator keeps this path in a short buffer, so it gets a relative one.
    shutil.copyfile(home / "share/nrn/lib/nrnunits.lib", scratch / "units.lib")
    names = [source.stem for source in sources if source.suffix == ".mod"]
    for name in names:
        _call([str(home / "bin/nocmodl"), f"{name}.mod"], scratch)
    declared = "".join(f"void _{name}_reg();" for name in names)
    called = "".join(f"_{name}_reg();" for name in names)
    (scratch / "register.cpp").write_text(f'extern "C" {{{declared} void modl_reg() {{{called}}}}}')
    files = [f"{name}.cpp" for name in [*names, "register"]]
    # No run path is stored: the process that loads the library already has libnrniv.
    neuron = ["-I", str(home / "include"), "-L", str(home / "lib"), "-lnrniv"]
    _call([*compiler, *FLAGS, *files, *neuron, "-o", "out.so"], scratch)
    return scratch / "out.so"


def _call(command: list[str], directory: Path) -> None:
    environment = {**os.environ, "MODLUNIT": "units.lib"}
    done = subprocess.run(command, cwd=directory, env=environment, capture_output=True, text=True)
    if done.returncode:
        last_lines = "\n".join((done.stdout + done.stderr).strip().splitlines()[-8:])
        raise SimulationError(
            f"Compiling the channels failed in '{Path(command[0]).name}'. They need a working "
            f"C++17 compiler. {INSTALL_COMPILER}\n{last_lines}".strip()
        )
