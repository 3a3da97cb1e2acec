"""Where the mechanisms and built-in scenarios are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

MECHANISMS = _ROOT / "mechanisms"
SCENARIOS = _ROOT / "scenarios"
