"""Our version of the main figures of Liebergall & Goldberg 2026."""

from matplotlib.figure import Figure

from kdiffuse import analysis
from kdiffuse.figures.colours import BLUE, GREEN, GREY, VERMILION
from kdiffuse.figures.style import new_figure
from kdiffuse.validation.suite import Runs

TITLES = {
    "50hz": "50 Hz (Fig. 2B)",
    "100hz": "100 Hz (Figs. 2, 7): calibrated",
    "200hz": "200 Hz (Fig. 2)",
    "mixed-rates": "Mixed rates (Fig. 7C)",
    "steps": "Current steps (Fig. S2)",
    "seizure": "Seizure-like bursts (Fig. 5)",
    "in-vivo": "Synthetic in-vivo-like train (Fig. 4)",
    "high-k": "2.5, 10 and 2.5 mM K (Fig. 8)",
}


def protocols(runs: Runs) -> Figure:
    figure = new_figure(10, 10.5, "The PV axon in the protocols of Liebergall & Goldberg 2026")
    *timed, along, dye = figure.subplots(5, 2).flat
    for axes, (label, title) in zip(timed, TITLES.items(), strict=True):
        for location, colour in ("soma", GREY), ("distal_axon", BLUE):
            spikes = analysis.spike_table(runs[label], location)
            time, amplitude = spikes["time_ms"] / 1000, spikes["relative_amplitude"]
            axes.plot(time, amplitude, ".", color=colour, markersize=1.5, label=location)
        axes.set(title=title, xlabel="time (s)", ylabel="max dV/dt, of first five", ylim=(0, None))
    timed[0].legend(markerscale=6)
    decline = analysis.amplitude_decline(runs["100hz"])
    along.plot(decline["distance_um"], decline["final_amplitude"], "o", color=BLUE, markersize=4)
    along.set(title="Last spikes at 100 Hz (Fig. S3)", xlabel="distance from soma (µm)")
    along.set(ylabel="max dV/dt, of first five", ylim=(0, 1))
    calcium = analysis.bouton_calcium(runs["100hz"], "distal_axon")
    dye.plot(calcium["fluo5f"] / calcium["fluo5f"].max(), color=GREEN, label="Fluo-5F, of its peak")
    dye.plot(calcium["entry"], color=VERMILION, label="Ca entry, of first five")
    dye.set(title="A distal bouton at 100 Hz (Fig. 6)", xlabel="spike number", ylabel="share")
    dye.legend()
    return figure
