"""What a run shows of its nerve: the fibers that were recruited, and their compound potential."""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.analysis.access import Result, values
from kdiffuse.reporting.text.wording import shown

MOST_COLUMNS = 6  # groups that a table can have side by side


def is_listed_by_group(run: Result) -> bool:
    """Whether it has a spread, or too many fibers to give each a column."""
    if "fiber_group" not in run:
        return False
    names = values(run, "fiber")
    return names.size > MOST_COLUMNS or bool((names != values(run, "fiber_group")).any())


def nerve_lines(run: Result) -> list[str]:
    lines = []
    if "fiber_recruited" in run and "recruited_share" in run:
        counts = values(run, "fiber_count")
        recruited, share = counts @ values(run, "fiber_recruited"), float(run["recruited_share"])
        lines.append(f"{recruited:,.0f} of the {counts.sum():,.0f} fibers were recruited")
        released = f"They released {_amount(float(run['recruited_k_release']))} of K."
        lines[-1] += f" ({share:.0%}). {released}" if recruited else "."
    if "cap_area" in run and values(run, "cap_area").size:
        kind = "compound action potential" if "recruited_share" in run else "spike's potential"
        columns = (values(run, f"cap_{name}").T for name in ("area", "amplitude", "latency"))
        for name, *measures in zip(values(run, "electrode").tolist(), *columns, strict=True):
            lines.append(compound_line(f"the {kind} at '{name}'", *measures))
    return lines


def compound_line(subject: str, area: Floats, amplitude: Floats, latency: Floats) -> str:
    """Of a train at one electrode."""
    if not (answered := np.flatnonzero(area > 0)).size:
        return f"There was no sign of {subject}."
    first, last = answered[0], np.flatnonzero(np.isfinite(area))[-1]
    opening = f"At pulse {first + 1:,}, {subject}" if area.size > 1 else f"T{subject[1:]}"
    line = (
        f"{opening} had an area of {area[first]:.4g} µV ms, was {amplitude[first]:.4g} µV from "
        f"peak to peak, and peaked after {latency[first]:.3g} ms."
    )
    if last == first:
        return line
    if not area[last]:
        return f"{line} By pulse {last + 1:,} it was gone."
    return (
        f"{line} At pulse {last + 1:,} it had {area[last] / area[first]:.0%} of that area and "
        f"{amplitude[last] / amplitude[first]:.0%} of that height, after {latency[last]:.3g} ms."
    )


def _amount(amol: float) -> str:
    power = int(np.clip(np.log10(max(abs(amol), 1)) // 3, 0, 3))
    return f"{amol / 1000**power:.3g} {'afpn'[power]}mol"


def group_rows(run: Result) -> list[list[str]]:
    """A row for each measurement, with a column for each entry of [[fiber]]."""
    group, counts = values(run, "fiber_group"), values(run, "fiber_count")
    diameter, released = values(run, "fiber_diameter"), values(run, "fiber_k_release")
    recruited, regime = values(run, "fiber_recruited") > 0, values(run, "fiber_regime")
    kinds = {
        "recruited": recruited,
        "with spikes that failed on the way": regime == "conduction failure",
        "with ectopic spikes": values(run, "fiber_ectopic_count") > 0,
        "in depolarization block": regime == "block",
    }
    columns = {}
    for name in dict.fromkeys(group.tolist()):
        own = group == name
        columns[name] = {
            "fibers": f"{counts[own].sum():,.0f}",
            "simulated": f"{own.sum():,}",
            "diameters (µm)": _span(diameter[own]),
            **{words: f"{counts[own & has].sum():,.0f}" for words, has in kinds.items()},
            "diameters of the recruited (µm)": _span(diameter[own & recruited]),
            "K that they released": _amount((counts * released)[own & recruited].sum()),
        }
    rows = [[words, *(own[words] for own in columns.values())] for words in columns[group[0]]]
    return [["group", *columns], *(r for r in rows if r[0] == "recruited" or set(r[1:]) != {"0"})]


def _span(sizes: Floats) -> str:
    ends = (sizes.min(), sizes.max()) if sizes.size else (np.nan,)
    return " to ".join(dict.fromkeys(shown(float(end), ".3g") for end in ends))
