"""Public names that are imported on first use, which keeps the command line quick to start."""

import ast
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_names(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """A module's __getattr__, given the submodule in which each name is defined."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        module = import_module(f"{package}.{homes[name]}")
        return module if homes[name] == name else getattr(module, name)

    return find


def typed_imports(package: str, file: str) -> dict[str, str]:
    """The homes of the names that a package's file imports `if TYPE_CHECKING`."""
    (block,) = (n for n in ast.parse(Path(file).read_bytes()).body if isinstance(n, ast.If))
    return {
        alias.name: str(line.module).removeprefix(package).lstrip(".") or alias.name
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }


@contextmanager
def hidden(*packages: str) -> Iterator[None]:
    """These seem not to be installed, to a library that would import them merely if it can."""
    absent: dict[str, Any] = {name: None for name in packages if name not in sys.modules}
    sys.modules.update(absent)
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]
