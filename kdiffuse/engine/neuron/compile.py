"""Compiles mechanisms, once, into a per-user cache.

NEURON's translator and the C++ compiler are called directly. nrnivmodl would do the same through
make and perl, but it fails on paths with spaces and also links an executable that we do not use.
"""

import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

from kdiffuse._util.cache import cache_directory, compiling_to, digest
from kdiffuse._util.errors import InputError, KdiffuseError, SimulationError
from kdiffuse._util.resources import MECHANISMS, available_cores
from kdiffuse.engine.fast import translate
from kdiffuse.engine.neuron.parsing import parse
from kdiffuse.io.atomic import scratch_folder
from kdiffuse.io.code import mod_text
from kdiffuse.model.carriers import OWN
from kdiffuse.model.introspection import LEAVES, RECHARGED, SILENCED
from kdiffuse.model.nmodl import Tree, declarations

FLAGS = (
    *("-std=c++17", "-fPIC", "-w", "-fpermissive", "-DCORENRN_BUILD=0"),
    # The translator makes a function of every procedure; inlined, they share their loads.
    *("-O3", "-fno-math-errno", "-finline-limit=20000"),
)
# For the fast engine's code, which needs no library but the C one. Vectors are this processor's.
FAST_FLAGS = (
    *("-std=c++17", "-fPIC", "-shared", "-w", "-O2", "-fno-math-errno", "-ffp-contract=fast"),
    *(["-march=native"] if platform.machine() == "x86_64" else []),
)
INSTALL_COMPILER = (
    "Install one with 'sudo apt install g++' (Debian, Ubuntu), 'sudo dnf install gcc-c++' "
    "(Fedora) or 'xcode-select --install' (macOS), or name yours in the CXX variable."
)

_MISCHARGED_CL = re.compile(r"(\bUSEION\s+cl\b(?:(?!USEION)[\w\s,])*?VALENCE\s+)\+?1\b(?:\.0*)?")
# With this a mechanism builds its tables again whenever its `usetable` changes.
_TABLE_CHECK = "{static double _use = 1; if (_use != usetable) {_use = usetable; _maktable = 1;}}"
# Moves the current of an ion of the model's own naming to ours, and has its reversal follow ours.
_ALIAS = """
NEURON {{
    SUFFIX kd_alias_{alias}
    USEION {alias} WRITE i{alias}, e{alias}
    USEION {ion} READ e{ion} WRITE i{ion}
    RANGE shift
}}
PARAMETER {{ shift = 0 (mV) }}
ASSIGNED {{ i{alias} e{alias} i{ion} e{ion} moved slope_in slope_out }}
INITIAL {{ e{alias} = e{ion} + shift }}
BREAKPOINT {{
    CONDUCTANCE slope_in USEION {ion}
    CONDUCTANCE slope_out USEION {alias}
    VERBATIM
    moved = _ion_i{alias};
    slope_in = _ion_di{alias}dv;
    ENDVERBATIM
    slope_out = -slope_in
    i{ion} = moved
    i{alias} = -moved
    e{alias} = e{ion} + shift
}}
"""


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


def own_library(folder: str = "") -> Path:
    """The mechanisms that every run loads, or those of one cell's folder. Built if not cached."""
    sources = sorted((MECHANISMS / folder).glob("*.mod"))
    return _library({source.name: source.read_bytes() for source in sources}, "")


def users_library(files: dict[str, bytes], key: str, *, silences: bool = True) -> Path:
    own_library()  # once that is built, a failure is not the compiler's
    return _library({name: _adapted(data, silences) for name, data in files.items()}, key)


def alias_library(aliases: dict[str, str]) -> Path:
    """A mechanism for each of a model's other names for K, Na or Cl."""
    texts = {f"{a}.mod": _ALIAS.format(alias=a, ion=ion.lower()) for a, ion in aliases.items()}
    return users_library({name: text.encode() for name, text in texts.items()}, "cell.ion_aliases")


def _adapted(data: bytes, silences: bool) -> bytes:
    """A silenced electrode passes no current, whatever a script sets. Cl has the one valence."""
    text = mod_text(data)
    block = "".join(re.findall(r"\bNEURON\s*\{[^}]*", re.sub(":.*", "", text)))
    if silences and "POINT_PROCESS" in block and "ELECTRODE_CURRENT" in block:
        text = re.sub(r"\bELECTRODE_CURRENT\b", "RANGE", text) + f": {SILENCED}\n"
    return _MISCHARGED_CL.sub(rf"\g<1>-1 : {RECHARGED}\n", text).encode()


@cache
def _platform() -> str:
    from importlib.metadata import version

    # What is added to a file before it is compiled is decided here and by the translator.
    sources = Path(__file__).read_bytes(), Path(translate.__file__).read_bytes()
    return digest(version("neuron"), sys.platform, platform.machine(), *sources)


def _library(files: dict[str, bytes], key: str) -> Path:
    return _cached("mechanisms", f"{_platform()}{files!r}", partial(_compile, files, key))


def generated_library(source: str) -> Path:
    """The fast engine's code for one membrane. A cache may be shared by unlike processors."""
    from llvmlite.binding import get_host_cpu_features

    def build(compiler: list[str], scratch: Path) -> Path:
        (scratch / "step.cpp").write_text(source)
        command = [*compiler, *FAST_FLAGS, "step.cpp", "-o", "step.so"]
        done = subprocess.run(command, cwd=scratch, capture_output=True)
        if done.returncode:
            raise _failure(done.stderr.decode(errors="replace"), "", "")
        return scratch / "step.so"

    processor = sys.platform, platform.machine(), get_host_cpu_features().flatten()
    return _cached("membrane", f"{processor}{FAST_FLAGS}{source}", build)


def _cached(kind: str, content: str, build: Callable[[list[str], Path], Path]) -> Path:
    library = cache_directory() / f"{kind}-{digest(content)}.so"
    if _is_whole(library):
        return library

    compiler = find_compiler()
    with compiling_to(library):
        if not _is_whole(library):
            with scratch_folder(library.parent) as scratch:
                build(compiler, scratch).replace(library)
            library.with_suffix(".sum").write_text(digest(library.read_bytes()))
    return library


def _is_whole(library: Path) -> bool:
    try:
        return library.with_suffix(".sum").read_bytes() == digest(library.read_bytes()).encode()
    except OSError:
        return False


def _compile(files: dict[str, bytes], key: str, compiler: list[str], scratch: Path) -> Path:
    spec = importlib.util.find_spec("neuron")
    assert spec and spec.origin
    home = Path(spec.origin).parent / ".data"
    # The translator keeps this path in a short buffer, so it gets a relative one.
    shutil.copyfile(home / "share/nrn/lib/nrnunits.lib", scratch / "units.lib")
    # A file's name becomes part of a C name.
    stems = {name: f"mod{n}" for n, name in enumerate(files) if name.lower().endswith(".mod")}
    texts = {n: re.sub(r'(INCLUDE\s*")[^"\n]*/', r"\1", mod_text(d)) for n, d in files.items()}
    trees = parse(_with_included(texts[name], texts) for name in stems)
    switches = {name: _switches(tree) * bool(key) for name, tree in zip(stems, trees, strict=True)}
    for name, tree in zip(stems, trees, strict=True):
        texts[name] += translate.shown_to_neuron(tree)
        for switch in dict.fromkeys(switch for _, switch in switches[name]):
            texts[name] += f"NEURON {{ GLOBAL {switch} }}\nPARAMETER {{ {switch} = 0 }}\n"
    for name, text in texts.items():
        (scratch / (f"{stems[name]}.mod" if name in stems else name)).write_text(text)

    def call(command: list[str], name: str = "") -> None:
        environment = {**os.environ, "MODLUNIT": "units.lib", "LC_ALL": "C"}
        done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True)
        if done.returncode:
            said = (done.stdout + done.stderr).decode(errors="replace")
            raise _failure(said.replace(f"{stems.get(name)}.mod", name), name, key)

    def translate_and_compile(name: str) -> None:
        call([str(home / "bin/nocmodl"), f"{stems[name]}.mod"], name)
        if key:
            made = scratch / f"{stems[name]}.cpp"
            code = re.sub(r"static int _maktable=1;", rf"\g<0>{_TABLE_CHECK}", made.read_text())
            for pool, switch in switches[name]:
                handing_back = f"_ion_{pool} = {pool};"
                code = code.replace(handing_back, f"if (!{switch}) {handing_back}")
            made.write_text(code.replace(f"{OWN}_", "_"))
        # Assertions take a fifth of the compiling, but a user's VERBATIM code may need its own.
        flags = [*FLAGS, *([] if key else ["-DNDEBUG"]), "-I", str(home / "include")]
        call([*compiler, *flags, "-c", f"{stems[name]}.cpp"], name)

    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(translate_and_compile, stems))
    declared = "".join(f"void _{stem}_reg();" for stem in stems.values())
    called = "".join(f"_{stem}_reg();" for stem in stems.values())
    (scratch / "register.cpp").write_text(f'extern "C" {{{declared} void modl_reg() {{{called}}}}}')
    objects = [f"{stem}.o" for stem in stems.values()]
    # Another library has the same names, which must not stand in for these.
    local = ["-Wl,-Bsymbolic"] if sys.platform == "linux" else []
    # No run path is stored: the process that loads the library already has libnrniv.
    neuron = ["-L", str(home / "lib"), "-lnrniv"]
    call([*compiler, *FLAGS, "-shared", *local, "register.cpp", *objects, *neuron, "-o", "out.so"])
    return scratch / "out.so"


def _switches(tree: Tree) -> list[tuple[str, str]]:
    """Each pool that `cell.remove` may have to take from a mechanism, and the GLOBAL that does."""
    declared = declarations(tree)
    ions = [ion for ion in declared.ions if ion != "ca"]
    return [(pool, LEAVES + ion) for ion in ions for pool in declared.pools_of(ion)]


def _with_included(text: str, files: dict[str, str]) -> str:
    def included(found: re.Match[str]) -> str:
        others = {name: other for name, other in files.items() if name != found[1]}
        return _with_included(files[found[1]], others) if found[1] in files else found[0]

    return re.sub(r'^[ \t]*INCLUDE\s*"([^"\n]*)"', included, text, flags=re.M)


def _failure(said: str, name: str, key: str) -> KdiffuseError:
    lines = [line for line in said.splitlines() if line.strip() and "Translating" not in line]
    if not key:
        return SimulationError(
            "Compiling the channels failed. They need a working C++17 compiler. "
            + "\n".join([INSTALL_COMPILER, *lines[-8:]])
        )
    errors = [line for line in lines if " error: " in line]
    line = re.search(r"at line (\d+)", said)
    where = f"{name}, line {line[1]}," if line else name or "the folder"
    who = "The C++ compiler, on what NEURON made of it," if errors else "NEURON"
    words = "\n".join(f"  {line}" for line in (errors[:4] or lines[-8:]))
    return InputError(f"{key}: {where} does not compile. Mend the file. {who} said:\n{words}")
