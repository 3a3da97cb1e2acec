"""Numba, as this package uses it: loops over arrays that are given to them, cached on disk.

Compiled code allocates nothing, so it runs without Numba's reference counts. A kernel takes its
types from its annotations, and so refuses an array of integers where it would truncate floats.
"""

import copy
import pickle
import re
import shutil
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_origin, get_type_hints

import llvmlite.binding
import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import Compiler
from numpy.typing import NDArray

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.cache import cache_directory, compiling_to, digest

F1 = Annotated[Floats, numba.float64[::1]]
F2 = Annotated[Floats, numba.float64[:, ::1]]
F3 = Annotated[Floats, numba.float64[:, :, ::1]]
I1 = Annotated[Ints, numba.int64[::1]]
I2 = Annotated[Ints, numba.int64[:, ::1]]
# Unsigned, so that an index need not be tested for counting from the end.
U1 = Annotated[NDArray[np.uint64], numba.uint64[::1]]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "reassoc", "nsz"},  # NaN and infinity must still show
}
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_TUPLES: set[Any] = set()
_COMPILED_HERE: list[str] = []
# An import of what can hold compiled code. Parsing the files would take ten times as long.
_IMPORT = re.compile(
    r"from (kdiffuse\.(?:_util\.compiled|physics|engine)[\w.]*) import (\([^)]*|.*)"
)
_ROOT = Path(__file__).parents[2]
# A loop over many rows of one array is vectorized only if this many overlaps may be ruled out.
llvmlite.binding.set_option("", "--runtime-memory-check-threshold=200")
# Our loops are short. Unrolled, they are no quicker, and take half as long again to compile.
llvmlite.binding.set_option("", "--force-vector-interleave=1")
llvmlite.binding.set_option("", "--unroll-runtime=false")


def indices(values: Any) -> NDArray[np.uint64]:
    return np.array(values, dtype=np.int64).astype(np.uint64)


class _ForLinking(Compiler):
    """Leaves a function as LLVM code, to be optimized once, in the kernel that calls it.

    Numba would optimize it and make machine code of it again at every level of the calls.
    """

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = target.codegen().create_library("inner")
        library._codegen = copy.copy(library._codegen)
        library._codegen.set_env = lambda *_: None
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        super().__init__(typing, target, library, *others)


_INNER = {"no_cpython_wrapper": True, "pipeline_class": _ForLinking, **_OPTIONS}


def inner(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, numba.njit(**_INNER)(function))


def inlined(function: Function) -> Function:
    """For one that is called so often that the call, with all its arguments, would show."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def kernel(function: Function) -> Function:
    """For a function that Python calls. It is compiled, or read from the cache, at once."""
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    # Numba notices a change only in the kernel's own file, and not in those that it calls.
    sources = map(Path.read_bytes, sorted(imported_by(Path(function.__code__.co_filename))))
    folder = cache_directory() / "loops" / digest(numba.__version__, sys.version_info[:2], *sources)
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with compiling_to(folder):
            folder.mkdir(exist_ok=True)
            try:
                return _compiled(function, signature)
            except (pickle.UnpicklingError, EOFError):  # a cached file is cut short
                shutil.rmtree(folder)
                return _compiled(function, signature)
    finally:
        numba.config.CACHE_DIR = before


class _QuickCache(FunctionCache):
    """Numba's own first imports its whole compiler, which takes half a second and is not used.

    It also goes by a file's place and date. This goes by the content alone, which names its folder.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(numba.config.CACHE_DIR, function.__name__, 0)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh, codegen = lambda: None, context.codegen()
        codegen.unserialize_library = partial(_machine_code, codegen)
        try:
            return super().load_overload(signature, context)
        finally:
            del context.refresh, codegen.unserialize_library


def _machine_code(codegen: Any, stored: Any) -> Any:
    """A cached kernel. Its LLVM code is slow to read, and is needed only to compile a caller."""
    name, kind, (machine_code, llvm_code) = stored
    nothing = llvmlite.binding.parse_assembly("").as_bitcode()
    library = type(codegen).unserialize_library(codegen, (name, kind, (machine_code, nothing)))
    library.get_pointer_to_function = codegen._engine.get_function_address
    library._get_module_for_linking = cache(partial(llvmlite.binding.parse_bitcode, llvm_code))
    return library


def _compiled(function: Function, signature: tuple[Any, ...]) -> Function:
    dispatcher: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _QuickCache(function)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    if dispatcher.stats.cache_misses:
        _COMPILED_HERE.append(function.__name__)
    return cast(Function, dispatcher)


def has_compiled() -> bool:
    """Such a process's results differ in their last bits from those of one that read the cache."""
    return bool(_COMPILED_HERE)


def warm_up() -> None:
    """Have Numba meet each kind of argument, as it is slow to work out the first of each."""
    numba.typeof((np.empty(1), 1.0, 1, True, np.float64(1), np.int64(1), np.bool_(1)))
    for kind in _TUPLES:
        numba.typeof(kind(*[0] * len(kind._fields)))


@cache
def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    if hint in _SCALARS:
        return _SCALARS[hint]
    _TUPLES.add(hint)
    members = get_type_hints(hint, include_extras=True).values()
    return numba.types.BaseTuple.from_types([_numba_type(member) for member in members], hint)


@cache
def imported_by(source: Path) -> frozenset[Path]:
    """A file, and each of ours that it imports, at any remove, that can hold compiled code."""
    found = {source}
    for origin, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        path = _ROOT.joinpath(*origin.split("."))
        within = [path / name for name in re.findall(r"\w+", names)] if path.is_dir() else [path]
        for module in filter(Path.exists, (each.with_suffix(".py") for each in within)):
            found |= imported_by(module)
    return frozenset(found)
