"""The reference values in targets.toml, and how a simulated value is judged against one."""

import math
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

HOLDS, MISS, KNOWN_MISS = "holds", "MISS", "miss (known)"
SURVIVES, CHANGES, REPORTED = "survives", "changes", "reported"
# The kinds of evidence, from the strongest. Only the first tests the model and not the code.
EVIDENCE = (
    "experiment, predicted",
    "experiment, calibrated",
    "paper's model",
    "closed form",
    "other program",
)
DOCUMENTED_TO = 0.02  # how far a known miss may move from its documented value, as a share of it


@dataclass(frozen=True)
class Target:
    figure: str
    quantity: str
    measure: str
    runs: list[str]
    evidence: str  # one of EVIDENCE
    options: dict[str, Any] = field(default_factory=dict)  # further arguments of the measure
    published: float | bool | str = ""
    unit: str = ""
    # How it is judged. With none of these, a yes or no must match, and a number is only reported.
    relative: float | None = None
    absolute: float | None = None
    factor: float | None = None
    above: float | None = None
    below: float | None = None
    known: str = ""  # why it is missed
    documented: float | bool | None = None  # the simulated value that `known` is about
    quick: bool = False

    def as_documented(self, value: float) -> bool:
        """Whether a miss is still the one that was looked into. NaN never is."""
        if not self.known or self.documented is None:
            return False
        return abs(value - self.documented) <= DOCUMENTED_TO * abs(self.documented)

    def met_by(self, value: float) -> bool | None:
        published = self.published
        if isinstance(published, bool):
            return value == published
        if self.above is not None or self.below is not None:
            low = -math.inf if self.above is None else self.above
            return low < value < (math.inf if self.below is None else self.below)
        if isinstance(published, str):
            return None
        if self.factor:
            return 1 / self.factor <= value / published <= self.factor
        assert self.absolute or self.relative, f"{self.figure} {self.quantity} has no tolerance"
        return abs(value - published) <= (self.absolute or abs((self.relative or 0) * published))

    def shown(self, value: float | bool | str) -> str:
        if isinstance(value, str):
            return value
        if math.isnan(value):
            return "none"
        if isinstance(self.published, bool):
            return "yes" if value else "no"
        return f"{value:.4g} {self.unit}".strip()

    @property
    def tolerance(self) -> str:
        forms = {
            "relative": "{:.1%}" if 0 < (self.relative or 0) < 0.01 else "{:.0%}",
            "absolute": f"{{:g}} {self.unit}",
            "factor": "factor of {:g}",
            "above": "above {:g}",
            "below": "below {:g}",
        }
        parts = [
            f.format(getattr(self, n)) for n, f in forms.items() if getattr(self, n) is not None
        ]
        return ", ".join(parts).strip() or ("exact" if isinstance(self.published, bool) else "")


@dataclass(frozen=True)
class Row:
    target: Target
    value: float
    verdict: str

    def cells(self) -> list[str]:
        t = self.target
        return [
            t.evidence,
            t.figure,
            t.quantity,
            t.shown(t.published),
            t.shown(self.value),
            t.tolerance,
            self.verdict,
        ]


@dataclass(frozen=True)
class Source:
    """The rows of one suite."""

    title: str
    citation: str
    rows: list[Target]
    binding: bool = True  # if not, a difference from the paper is a finding and not a fault

    def verdict(self, target: Target, value: float) -> str:
        met = target.met_by(value)
        if met is None:
            return REPORTED
        if not self.binding:
            return SURVIVES if met else CHANGES
        return HOLDS if met else KNOWN_MISS if target.as_documented(value) else MISS


def load_targets() -> dict[str, Source]:
    data = tomllib.loads(Path(__file__).with_name("targets.toml").read_text(encoding="utf-8"))
    sources = {}
    for name, entry in data.items():
        usual = {"evidence": entry.pop("evidence")}
        rows = [Target(**usual | row) for row in entry["rows"]]
        rows.sort(key=lambda row: EVIDENCE.index(row.evidence))
        sources[name] = Source(**entry | {"rows": rows})
    return sources


def count_by_evidence(checks: Iterable[tuple[str, str]]) -> dict[str, tuple[int, int]]:
    """How many checks of each kind hold, and how many miss. A check is its evidence and verdict."""
    counts = Counter(checks)
    return {
        kind: (counts[kind, HOLDS], counts[kind, MISS] + counts[kind, KNOWN_MISS])
        for kind in EVIDENCE
    }


Runs = dict[str, xr.Dataset]
# A built-in scenario or the tables of one, and changes as --set makes them
Protocol = tuple[str | dict[str, Any], dict[str, Any]]


@dataclass(frozen=True)
class Suite:
    protocols: dict[str, Protocol]
    traces: tuple[str, ...]  # the variables with a time axis that it needs
    measures: list[Callable[..., float]]  # named in targets.toml; each takes its runs first
    figures: dict[str, Callable[[Runs], Figure]]
    tally: Callable[[list[Row]], str] = lambda _: ""  # where rows are not one finding each
    # The protocols that are searches of the first stimulus's amplitude: their outcome and range.
    searches: dict[str, tuple[str, str]] = field(default_factory=dict)
    tracked: tuple[str, ...] = ()  # those that go through `kdiffuse excitability`
    tracked_after: tuple[str, ...] = ()  # those that are run, and go through it from their end
