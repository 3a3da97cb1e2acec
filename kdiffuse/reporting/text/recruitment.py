"""How much of a nerve each current recruits, in words and as a table."""

from typing import Any

import numpy as np

from kdiffuse._util.errors import counted
from kdiffuse.io.units import unit_of
from kdiffuse.reporting.text.wording import Findings
from kdiffuse.studies.excitation import value_text

LEVELS = {"first": 1e-9, "10%": 0.1, "50%": 0.5, "90%": 0.9, "all": 1.0}


def recruitment_findings(result: Any) -> Findings:
    amplitude, counts = result["amplitude"], result["fiber_count"].values
    unit = unit_of(amplitude)

    def row(name: str, count: int, shares: Any) -> list[str]:
        steps = np.searchsorted(shares.values, np.array(list(LEVELS.values())) - 1e-12)
        needed = [
            *(value_text(value, unit) for value in amplitude.values[steps[steps < shares.size]])
        ]
        return [name, f"{count:,}", *needed, *["none"] * (len(LEVELS) - len(needed))]

    rows = [
        row(name, counts[result["fiber_group"] == name].sum(), shares)
        for name, shares in zip(result["group"].values, result["recruited_by_group"].T, strict=True)
    ]
    whole = row("whole nerve", counts.sum(), result["recruited"])
    first, half = (whole[2 + list(LEVELS).index(level)] for level in ("first", "50%"))
    share = float(result["recruited"][-1])
    lines = [
        f"Recruitment by {result.attrs['varied']} begins at {first}, and reaches "
        f"{f'half at {half} and ' * (half != 'none')}{'all' if share == 1 else f'{share:.1%}'} of "
        f"{counted(int(counts.sum()), 'fiber')} at {value_text(amplitude.values[-1], unit)}.",
        f"Each threshold is that of a fiber alone, to {100 * result.attrs['tolerance']:g}%.",
    ]
    return Findings(lines, [["group", "fibers", *LEVELS], *rows, *[whole] * (len(rows) > 1)])
