"""Where in a reconstructed axon do spikes shrink and fail, over 2,500 spikes at 100 Hz?

python examples/pv_arbor.py cell.swc
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import kdiffuse

OUTPUT = Path("outputs/pv-arbor")
SETTINGS = {
    "run.engine": "fast",
    "record.locations": ["segments"],
    "record.axon_attached": [],
    "record.calcium": [],
    "record.interval": 1000,
}


def segments(result):
    """A row for each segment: how many spikes arrive there, and the size of the last of them."""
    names = ("x", "y", "parent", "kind", "distance", "peak_na")
    cell = pd.DataFrame({name: result[f"segment_{name}"].values for name in names})
    rises = [row[np.isfinite(row)] for row in result["spike_max_dvdt"].values]
    cell["spikes"] = [rise.size for rise in rises]
    cell["size"] = [rise[-5:].mean() / rise[:5].mean() if rise.size else np.nan for rise in rises]
    cell["axon"] = ~cell["kind"].isin(["soma", "dendrite"])
    return cell


def draw(axes, cell, column, most, title):
    points, axon = cell[["x", "y"]].to_numpy(), cell["axon"].to_numpy()
    lines = np.stack([points[cell["parent"].clip(lower=0)], points], axis=1)
    axes.add_collection(LineCollection(lines, colors="#cccccc", linewidths=1))
    coloured = LineCollection(lines[axon], array=cell[column][axon], clim=(0, most), cmap="plasma")
    axes.figure.colorbar(axes.add_collection(coloured))
    axes.plot(*points[0], "ko")
    axes.set(aspect="equal", xlabel="position (µm)", ylabel="position (µm)", title=title)


def table(axon):
    yield "| from the soma (µm) | segments | spikes that arrive | size of the last | peak Na (mM) |"
    yield "| --- " * 5 + "|"
    for start, part in axon.groupby(axon["distance"] // 100 * 100):
        yield (
            f"| {start:.0f}–{start + 100:.0f} | {len(part)} | "
            f"{part['spikes'].min()}–{part['spikes'].max()} | {part['size'].median():.2f} | "
            f"{part['peak_na'].max():.0f} |"
        )


def main(morphology):
    result = kdiffuse.run("pv-100hz", SETTINGS | {"cell.morphology": morphology})
    cell, pulses = segments(result), result.sizes["pulse"]
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw(left, cell, "size", 1, "Max dV/dt of the last five to arrive, over the first five")
    draw(right, cell, "spikes", pulses, f"Spikes that arrive, of {pulses:,}")
    OUTPUT.parent.mkdir(exist_ok=True)
    figure.savefig(OUTPUT.with_suffix(".png"), dpi=150)
    cell.to_csv(OUTPUT.with_suffix(".csv"))
    print("\n".join(table(cell[cell["axon"]])))


if __name__ == "__main__":
    main(sys.argv[1])
