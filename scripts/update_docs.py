"""Rewrites the generated blocks of the manual, from the declarations and from outputs/.

A block lies between `<!-- begin NAME -->` and `<!-- end -->`. One whose output is missing is left
as it is. With --check, nothing is written, and a stale reference block is an error.
"""

import re
import shutil
import sys
from pathlib import Path

import kdiffuse
from kdiffuse._util.resources import SCENARIOS
from kdiffuse.cells.registry import CELLS
from kdiffuse.reporting.text.runs import findings
from kdiffuse.results import estimate_layout, layout
from kdiffuse.scenario.keys import declared, describe_limits, literal_names
from kdiffuse.scenario.loading import builtin_names
from kdiffuse.scenario.schema import LISTED_TABLES, SINGLE_TABLES
from kdiffuse.scenario.stimulus_tables import STIMULUS_TABLES, Pulses
from kdiffuse.scenario.units import UNITS
from kdiffuse.validation.targets import count_by_evidence

ROOT = Path(__file__).resolve().parents[1]
DOCS, OUTPUTS = ROOT / "docs", ROOT / "outputs"
BLOCK = re.compile(r"(<!-- begin (\S+) -->\n).*?(<!-- end -->)", re.S)


def table(header, *rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def by_cell(kind, key):
    """Whether some cell has a default of its own for a key."""
    own = {(name, key) for cell in CELLS.values() for name, key, *_ in cell.defaults}
    of_pulse = issubclass(kind, Pulses) and any(key in cell.pulse for cell in CELLS.values())
    return of_pulse or (kind.heading, key) in own


def key_row(kind, key, field):
    details, default = declared(field), field.default
    if field.is_required() or default is None:
        shown = "required" if field.is_required() else ""
    elif details:
        shown = f"{default:g} {details['unit']}".strip()
    else:
        shown = "`" + repr(default).replace("'", '"').lower() + "`"
    if by_cell(kind, key):
        shown = f"{shown}, or " * bool(shown) + "[by the cell](#defaults-that-depend-on-the-cell)"
    allowed = ", ".join(f"`{name}`" for name in literal_names(field.annotation))
    if details:
        allowed = describe_limits(details["limits"], details["unit"])
    return f"`{key}`", shown, allowed, field.description, details.get("source", "")


def keys():
    tables = {f'`[cell]`, `model = "{name}"`': kind for name, kind in CELLS.items()}
    tables |= {f"`[{name}]`": kind for name, kind in SINGLE_TABLES.items()}
    tables |= {f'`[[stimulus]]`, `kind = "{n}"`': kind for n, kind in STIMULUS_TABLES.items()}
    tables |= {f"`[[{name}]]`": kind for name, kind in LISTED_TABLES.items()}
    blocks = []
    for title, kind in tables.items():
        rows = [key_row(kind, *item) for item in kind.model_fields.items()]
        rows = [row for row in rows if row[0] not in ("`model`", "`kind`")]
        header = ["key", "default", "allowed", "meaning", "source"]
        width = 5 if any(row[4] for row in rows) else 4
        blocks += [f"### {title}\n", f"{kind.__doc__}\n"]
        blocks.append(table(header[:width], *(row[:width] for row in rows)))
    changed = []
    for model, cell in CELLS.items():
        pulses = [("stimulus", *item, "assumed") for item in cell.pulse.items()]
        for name, key, value, source in cell.defaults + pulses:
            kind = SINGLE_TABLES.get(name, STIMULUS_TABLES["train"])
            unit = declared(kind.model_fields[key]).get("unit", "")
            shown = "the cell's own" if value is None else f"`{value}`"
            if isinstance(value, int | float):
                shown = f"{value:g} {unit}".strip()
            changed.append([f"`{model}`", f"`{name}.{key}`", shown, source])
    blocks.append("### Defaults that depend on the cell\n")
    return "\n".join([*blocks, table(["model", "key", "default", "source"], *changed)])


def reference_blocks():
    questions = [
        (f"`{name}`", kdiffuse.load_scenario(SCENARIOS / f"{name}.toml").description)
        for name in builtin_names()
    ]
    units = [(bare, ", ".join(list(others)[1:])) for bare, others in UNITS.items() if bare]
    blocks = {
        "keys": keys(),
        "builtins": table(["name", "question"], *questions),
        "units": table(["a bare number is in", "a string may also use"], *units),
    }
    groups = (
        "COORDINATES TRACES OPTIONAL_TRACES SPIKES TOTALS SEGMENTS TISSUE BOX PAIRED SUMMARY "
        "FIBERS POPULATIONS COMPARISON CROWDING SWEEP"
    )
    described = {group: getattr(layout, group) for group in groups.split()}
    described |= {group: getattr(estimate_layout, group) for group in ("RANGES", "FIT", "ENSEMBLE")}
    for group, variables in described.items():
        rows = [
            (f"`{name}`", ", ".join(v.dims), v.units, v.long_name) for name, v in variables.items()
        ]
        blocks[group.lower()] = table(["name", "dimensions", "unit", "meaning"], *rows)
    return blocks


def rows_of(page):
    lines = (DOCS / page).read_text(encoding="utf-8").splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line[:2] == "| "]


def headlines():
    """The README's figures, which repeat those of the manual's generated tables."""

    def row(page, *words):
        (found,) = [r for r in rows_of(page) if all(word in " ".join(r) for word in words)]
        return found

    counts = count_by_evidence((cells[0], cells[-1]) for cells in rows_of("validation.md"))
    predicted, calibrated, model, closed, program = (
        f"{held} of {held + missed}" for held, missed in counts.values()
    )
    share = row("mossy-fiber.md", "any afterdischarge")[2]
    covered = row("fitting.md", "correlated noise, ρ")[1:3]
    gains = [row("performance.md", f"against the {e} engine")[1] for e in ("NEURON", "fast")]
    search = row("performance.md", "activation (", "PyFibers")[3]
    return table(
        ["question", "answer"],
        [
            "Does it match [experiments](docs/validation.md)?",
            f"In part. {predicted} predictions hold, most to a factor of two, and {calibrated} "
            "checks that it was calibrated to. Each miss is explained there.",
        ],
        [
            "Does it [solve its equations](docs/validation.md) rightly?",
            f"{model} checks against papers' models hold, {closed} against closed forms, and "
            f"{program} against other programs.",
        ],
        [
            "Is the demo's afterdischarge [usual](docs/mossy-fiber.md#how-often-it-happens)?",
            f"No. Spikes follow the train in {share} of samples, over mostly assumed ranges.",
        ],
        [
            "Does a fit's [95% interval](docs/fitting.md) hold the true value?",
            f"With correlated noise, it does for two keys in {' and '.join(covered)} of fits.",
        ],
        [
            "How [fast](docs/performance.md) is it?",
            f"A mossy fiber's run is {gains[0]} as fast as a plain rxd script, and {gains[1]} "
            f"with `--fast`. A threshold search is {search} times as fast as in PyFibers.",
        ],
    )


def with_figures(text, folder):
    def copied(match):
        shutil.copy(folder / match[2], DOCS / "figures")
        return f"{match[1]}(figures/{match[2]})"

    return re.sub(r"(!\[.*?\])\((.*?)\)", copied, text)


def output_block(name):
    """A table that a command wrote, or a study's own table and figure."""
    path = OUTPUTS / name
    if not path.exists():
        print(f"No outputs/{name}, so its block is unchanged.")
        return None
    if path.suffix == ".md":
        return with_figures(path.read_text(encoding="utf-8"), path.parent)
    with kdiffuse.open_result(path) as result:
        rows = findings(result).table
    figure = with_figures(f"![{path.stem}]({path.stem}.png)\n", OUTPUTS)
    return f"{table(*rows)}\n{figure}" if rows else figure


def main():
    checking, reference = "--check" in sys.argv, reference_blocks()

    def filled(match):
        name = match[2]
        if "." in name:
            text = None if checking else output_block(name)
        else:
            text = headlines() if name == "headlines" else reference[name]
        return match[0] if text is None else f"{match[1]}\n{text}\n{match[3]}"

    (DOCS / "figures").mkdir(exist_ok=True)
    for page in [*sorted(DOCS.glob("*.md")), ROOT / "README.md"]:
        before = page.read_text(encoding="utf-8")
        if (after := BLOCK.sub(filled, before)) != before:
            if checking:
                raise SystemExit(f"{page.name} is out of date. Run scripts/update_docs.py.")
            page.write_text(after, encoding="utf-8")


if __name__ == "__main__":
    main()
