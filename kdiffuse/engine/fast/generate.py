"""Writes a membrane's step as C++, and works out the constants and tables that the code reads.

The code holds no parameter's value, so the points of a sweep share it. Whatever is fixed for a run
is computed here, and so is a table of whatever costly expression follows the potential alone.
"""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.fast import expressions as ex
from kdiffuse.engine.fast.expressions import Evaluator, Expr, Value
from kdiffuse.engine.fast.membrane import HAS, SHARED, TranslatedMembrane
from kdiffuse.engine.fast.translate import Stage, needed

SIMD_WIDTH = (
    8  # the most segments that the code takes at once, and the columns that it looks up at once
)
# The potentials of the table. They lie just beside round numbers, at which rates are often 0/0.
LOWEST, SPACING, INTERVALS = -200 + 1e-5, 0.2, 2000
TABLE_ERROR = 2e-3  # of a value midway between two rows, beyond which it is computed instead
MOST_ITERATIONS, CONVERGED = 100, 1e-6  # of Newton's method
_HALF_ROWS = LOWEST + SPACING / 2 * np.arange(2 * INTERVALS + 1)
_FORMS = {
    **{op: f"{{}} {op} {{}}" for op in "+-*/"},
    **{op: f"{{}} {op} {{}} ? all(1) : all(0)" for op in ("<", "==")},
    "and": "({} != 0.) & ({} != 0.) ? all(1) : all(0)",
    "if": "{} != 0. ? {} : {}",
    "apart": "{}",
}


class Program:
    """Two functions, `currents` and `states`, of (memory, constants, segments).

    The memory has a row for each of `rows`, which begin with SHARED. Only the variables that are
    `wanted` are sure to be up to date after a step.
    """

    def __init__(
        self, membrane: TranslatedMembrane, wanted: list[str], nodes: int, step: Mapping[str, Value]
    ) -> None:
        """`step` has the values of DT and REACH with which to judge the tables."""
        # A width that the compiler knows saves a quarter of the work, so there are only a few.
        # With an odd number of cache lines in each, rows do not compete for the same ones.
        self.width = (
            256 if nodes <= 256 else max(1024, 2 ** (nodes - 1).bit_length())
        ) + SIMD_WIDTH
        self._values = membrane.values
        self._on_grid = Evaluator({**self._values, **step, "v": _HALF_ROWS})
        self._grids = {tuple(step.values()): self._on_grid}
        self._worked_out: dict[tuple[Value, ...], tuple[Floats, Floats, list[Value]]] = {}
        count = len(membrane.currents)
        stages, inputs = needed([*membrane.currents, *membrane.states], wanted)
        results = [value for stage in stages for value in stage.stores.values()]
        moving = ex.ordered(results, lambda node: not node.follows & ex.CHANGING)
        changing = {node.detail for node in moving if node.op == "symbol"}
        self.rows = list(
            dict.fromkeys([*SHARED, *wanted, *sorted((inputs[0] | inputs[count]) & changing)])
        )
        # What is fixed, each with its place among those of its kind
        self._scalars: dict[Expr | ex.Table, int] = {}
        self._per_segment: dict[Expr, int] = {}
        self._columns: dict[Expr, int] = {}
        self._scalar_count = self._column_count = self._name_count = 0
        self._lines: list[str] = []
        self._variables: dict[str, str] = {}
        self._looked_up: set[int] = set()
        functions = (
            self._function("currents", stages[:count], inputs[count]),
            self._function("states", stages[count:], inputs[0] | set(wanted)),
        )
        self._row_length = padded(self._column_count)
        table = padded(self._scalar_count)
        self.source = "\n".join(
            [
                Path(__file__).with_name("vectors.hpp").read_text(),
                f"constexpr long WIDTH = {self.width}, TABLE = {table}, ROW = {self._row_length};",
                f"constexpr long FIXED = TABLE + {INTERVALS + 1} * ROW;",
                *functions,
            ]
        )

    def constants(self, step: Mapping[str, Value], segments: slice = slice(None)) -> Floats:
        """For one length and method of step."""
        if (key := tuple(step.values())) not in self._worked_out:
            self._worked_out[key] = self._work_out(step)
        *common, rows = self._worked_out[key]
        own = [filled(row, self.width, segments) for row in rows]
        return aligned(np.concatenate([*common, *own]))

    def _work_out(self, step: Mapping[str, Value]) -> tuple[Floats, Floats, list[Value]]:
        evaluate = self._grids.get(tuple(step.values()))
        evaluate = evaluate or Evaluator({**self._values, **step, "v": _HALF_ROWS[::2]})
        scalars = np.zeros(padded(self._scalar_count))
        for fixed, place in self._scalars.items():
            values = evaluate(fixed) if isinstance(fixed, Expr) else evaluate.knots(fixed)[1]
            scalars[place : place + np.size(values)] = values
        table = np.zeros((INTERVALS + 1, self._row_length))
        for node, column in self._columns.items():
            table[:, column] = np.asarray(evaluate(node))[:: 2 if evaluate is self._on_grid else 1]
        return scalars, table.ravel(), [evaluate(node) for node in self._per_segment]

    def _function(self, name: str, stages: list[Stage], outputs: set[str]) -> str:
        self._start_columns()
        self._lines, self._variables, self._looked_up = [], {}, set()
        for patches, alike in itertools.groupby((s for s in stages if s.stores), self._patches):
            write = self._in_patches if patches else self._stages
            write(list(alike))
        stored = {name for stage in stages for name in stage.stores}
        places = {name: f"m + {row} * WIDTH + i" for row, name in enumerate(self.rows)}
        # A mechanism's variables are loaded and stored where it runs, and all others only once.
        return "\n".join(
            [
                f'extern "C" void {name}(double* m, const double* c, long size) {{',
                "for (long i = 0; i < size; i += SIMD_WIDTH) {",
                "Place place;",
                *(
                    f"Vec {local} = {f'get({places[name]})' if name in places else '{}'};"
                    for name, local in self._variables.items()
                ),
                *self._lines,
                *(
                    f"put({places[name]}, {local});"
                    for name, local in self._variables.items()
                    if name in stored & outputs
                ),
                "}}",
            ]
        )

    def _patches(self, stage: Stage) -> bytes:
        """Where its mechanism runs, if not everywhere."""
        return np.asarray(self._values.get(HAS + stage.mechanism, ())).tobytes()

    def _in_patches(self, stages: list[Stage]) -> None:
        """Mechanisms that run in the same places share one look at the table."""
        looked_up = set(self._looked_up)
        self._start_columns()
        has = self._fixed(ex.symbol(HAS + stages[0].mechanism, ex.PER_SEGMENT | ex.UNEVEN))
        self._lines.append(f"if (any((Bits){has})) {{")
        self._stages(stages)
        self._lines.append("}")
        self._looked_up = looked_up
        self._start_columns()

    def _stages(self, stages: list[Stage]) -> None:
        for stage in stages:
            self._stage_of, names = stage, dict[Expr, str]()
            self._compute(list(stage.stores.values()), names)
            for name, value in stage.stores.items():
                if self._is_own_row(name):
                    place = f"m + {self.rows.index(name)} * WIDTH + i"
                    self._lines.append(f"put({place}, {names[value]});")
                else:
                    self._lines.append(f"{self._variable(name)} = {names[value]};")

    def _start_columns(self) -> None:
        """What is looked up from here on starts a group of its own."""
        self._column_count = padded(self._column_count)

    def _is_own_row(self, name: str) -> bool:
        mechanism = self._stage_of.mechanism
        return name in self.rows and name.partition("[")[0].endswith(f"_{mechanism or ' '}")

    def _variable(self, name: str) -> str:
        return self._variables.setdefault(name, f"x{len(self._variables)}")

    def _define(self, code: str) -> str:
        self._name_count += 1
        self._lines.append(f"Vec e{self._name_count} = {code};")
        return f"e{self._name_count}"

    def _compute(self, roots: list[Expr], names: dict[Expr, str], *, exact: bool = False) -> None:
        """Write the lines that give each root, and add the name of every node to `names`."""

        def is_end(node: Expr) -> bool:
            if node in names:
                return True
            if not node.follows & ex.MOVING:
                names[node] = self._fixed(node)
            elif node.op == "iterate":
                self._iterate(node, names)
            elif not exact and _is_costly_rate(node):
                if self._tabulates_well(node):
                    names[node] = self._column(node)
                else:  # Its parts are no safer: two that vanish together may be divided.
                    own: dict[Expr, str] = {}
                    self._compute([node], own, exact=True)
                    names[node] = own[node]
            return node in names

        for node in ex.ordered(roots, is_end):
            names[node] = self._operation(node, [names[arg] for arg in node.args])

    def _operation(self, node: Expr, args: list[str]) -> str:
        if node.op == "symbol":
            is_row = self._is_own_row(node.detail)
            place = f"get(m + {self.rows.index(node.detail)} * WIDTH + i)" if is_row else ""
            return self._define(place or self._variable(node.detail))
        if node.op == "found":
            return args[0].split()[node.detail]
        if node.op == "table":
            _, lowest, highest, intervals = table = node.detail
            start, rows = self._fixed(lowest), self._fixed(intervals / (highest - lowest))
            values = f"c + {self._scalar(table, intervals + 1)}"
            return self._define(
                f"interpolate({values}, {intervals}, ({args[0]} - {start}) * {rows})"
            )
        if node.op == "/" and not node.args[1].follows & ex.MOVING:
            return self._define(f"{args[0]} * {self._fixed(1 / node.args[1])}")
        return self._define(_FORMS.get(node.op, f"v_{node.op}({', '.join(args)})").format(*args))

    def _iterate(self, loop: Expr, names: dict[Expr, str]) -> None:
        """A state that has not converged becomes NaN, which ends the run."""
        unknowns = loop.detail
        starts, better = list(loop.args[: len(unknowns)]), list(loop.args[len(unknowns) :])
        inside = ex.ordered(better, lambda node: not node.follows & ex.UNKNOWN)
        given = [arg for node in inside for arg in node.args if not arg.follows & ex.UNKNOWN]
        self._compute([*starts, *given, *(x for x in better if not x.follows & ex.UNKNOWN)], names)
        guesses = [self._define(names[start]) for start in starts]
        self._lines.append("for (int round = 0;; round++) {")
        inner = names | {x: self._define(guess) for x, guess in zip(unknowns, guesses, strict=True)}
        self._compute(better, inner)
        self._lines.append("Bits moving = {};")
        for guess, new in zip(guesses, (inner[x] for x in better), strict=True):
            change = f"v_fabs({new} - {guess}) > {CONVERGED} * v_fabs({new}) + 1e-14"
            self._lines.append(f"moving |= {change}; {guess} = {new};")
        lost = "".join(f'{guess} = moving ? all(__builtin_nan("")) : {guess};' for guess in guesses)
        self._lines.append("if (!any(moving)) break;")
        self._lines.append(f"if (round == {MOST_ITERATIONS}) {{{lost} break;}}}}")
        names[loop] = " ".join(guesses)

    def _fixed(self, node: Expr) -> str:
        if node.op == "number" and math.isfinite(node.detail):
            return f"all({node.detail!r})"
        if node.follows & ex.PER_SEGMENT:
            row = self._per_segment.setdefault(node, len(self._per_segment))
            return f"get(c + FIXED + {row} * WIDTH + i)"
        return f"all(c[{self._scalar(node, 1)}])"

    def _scalar(self, fixed: Expr | ex.Table, size: int) -> int:
        if fixed not in self._scalars:
            self._scalars[fixed] = self._scalar_count
            self._scalar_count += size
        return self._scalars[fixed]

    def _tabulates_well(self, node: Expr) -> bool:
        """It is a number at every potential, keeps its sign, and has no jump or pole."""
        values = np.asarray(self._on_grid(node))
        if not np.isfinite(values).all() or values.min() < 0 < values.max():
            return False
        rows, between = values[::2], values[1::2]
        error = abs((rows[1:] + rows[:-1]) / 2 - between)
        return bool((error <= TABLE_ERROR * (abs(between) + 1e-3 * np.median(abs(rows)))).all())

    def _column(self, node: Expr) -> str:
        if node not in self._columns:
            self._columns[node] = self._column_count
            self._column_count += 1
        group, column = divmod(self._columns[node], SIMD_WIDTH)
        if not self._looked_up:
            position = f"({self._variable('v')} - {LOWEST!r}) * {1 / SPACING!r}"
            self._lines.append(f"place = locate({position}, {INTERVALS}, ROW);")
        if group not in self._looked_up:
            self._looked_up.add(group)
            first = f"c + TABLE + {group * SIMD_WIDTH}"
            self._lines.append(f"Vec t{group}[8]; look_up(t{group}, {first}, ROW, place);")
        return f"t{group}[{column}]"


def _is_costly_rate(node: Expr) -> bool:
    """Whether it follows the potential alone, by more than sums and products."""
    if node.follows & (ex.MOVING | ex.UNEVEN) != ex.VOLTAGE or node.op in ex.TESTS:
        return False
    return any(
        part.op in (*ex.FUNCTIONS, "table")
        or (part.op == "/" and part.args[1].follows & ex.VOLTAGE)
        for part in ex.ordered([node], lambda part: not part.follows & ex.VOLTAGE)
    )


def padded(size: int) -> int:
    return -(-size // SIMD_WIDTH) * SIMD_WIDTH


def filled(values: Value, width: int, segments: slice = slice(None)) -> Floats:
    """A row. The lanes beyond the last segment get its value, so that they compute nothing odd."""
    own = np.ravel(values)[segments if np.size(values) > 1 else slice(None)]
    row = np.full(width, own[-1], dtype=float)
    row[: own.size] = own
    return row


def aligned(values: Floats) -> Floats:
    room = np.empty(values.size + SIMD_WIDTH)
    start = -room.ctypes.data // room.itemsize % SIMD_WIDTH
    copy = room[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy
