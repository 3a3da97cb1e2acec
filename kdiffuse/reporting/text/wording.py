"""The words in which findings, tables and figures name the measurements."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kdiffuse._util.errors import counted
from kdiffuse.analysis.access import Result, followed_segments, plain_number, values
from kdiffuse.analysis.summary import SHORTEST_SILENCE
from kdiffuse.morphology.mesh import AXONAL, SHEATHED


@dataclass(frozen=True)
class Findings:
    lines: list[str]
    table: list[list[str]] = field(default_factory=list)  # its first row is the header
    cautions: list[str] = field(default_factory=list)

    @property
    def printed(self) -> list[str]:
        return [*self.lines, *(f"Caution: {caution}" for caution in self.cautions)]


# The heading of each measurement, and the format of its value.
MEASURES = {
    "regime": ("outcome", ""),
    "pulse_count": ("pulses given", ".0f"),
    "evoked_count": ("evoked spikes", ".0f"),
    "arrived_count": ("evoked spikes that arrived", ".0f"),
    "initiation_failures": ("pulses that evoked no spike", ".0f"),
    "propagation_failures": ("evoked spikes that failed on the way", ".0f"),
    "ectopic_count": ("ectopic spikes in the whole run", ".0f"),
    "spontaneous_rate": ("rate of the pacemaker's own spikes (Hz)", ".1f"),
    "afterdischarge_count": ("spikes in the afterdischarge", ".0f"),
    "afterdischarge_rate": ("rate of the afterdischarge (Hz)", ".1f"),
    "afterdischarge_latency": ("its first spike, after the last pulse (ms)", ".0f"),
    "afterdischarge_duration": ("its last spike, after the last pulse (ms)", ".0f"),
    "afterdischarge_origin": ("where its spikes start", ""),
    "block_start": ("start of the depolarization block (ms)", ".0f"),
    "last_spike_peak": ("peak of the last evoked spike (mV)", ".1f"),
    "final_amplitude": ("rate of rise, last five spikes / first five", ".2f"),
    "conduction_velocity": ("conduction velocity of the first spike (m/s)", ".3g"),
    "slowing": ("conduction time, last spike against first (%)", "+.1f"),
    "depolarization": ("depolarization at the end of stimulation (mV)", "+.2f"),
    "afterhyperpolarization": ("lowest potential from 0.1 s after firing, minus rest (mV)", "+.2f"),
    "peak_k_outside": ("highest K outside, anywhere (mM)", ".2f"),
    "peak_na_inside": ("highest Na inside, anywhere (mM)", ".1f"),
    "electrode_k_rise": ("rise of K at the first K electrode (mM)", ".3g"),
    "electrode_k_baseline": ("K electrode: baseline (mM)", ".3f"),
    "electrode_k_decay_time": ("K electrode: decay to 1/e (ms)", ",.0f"),
    "electrode_k_undershoot": ("K electrode: undershoot (mM)", ".3f"),
    "recruited_share": ("share of the fibers recruited", ".3f"),
    "recruited_k_release": ("K that they released (amol)", ".4g"),
    "first_cap_area": ("compound potential: first area (µV ms)", ".4g"),
    "first_cap_latency": ("compound potential: first latency (ms)", ".3g"),
    "cap_change": ("compound potential: last area against first (%)", "+.1f"),
    "space_change": ("greatest change of the space outside (%)", "+.3g"),
    "population_size": ("cells", ",.0f"),
    "population_spike_count": ("spikes", ",.0f"),
    "population_rate": ("mean rate (Hz)", ".3g"),
    "population_active_share": ("share that fired", ".0%"),
    "population_synchrony": ("synchrony", ".2f"),
    "population_block_share": ("share in block", ".0%"),
    "population_peak_k": ("highest K outside (mM)", ".2f"),
    "wave_speed": ("speed of the wave (mm/min)", ".3g"),
    "wave_peak_k": ("its highest K (mM)", ".3g"),
    "wave_dc_shift": ("its DC shift (mV)", "z.1f"),
    "wave_duration": ("time to recover (ms)", ",.0f"),
    "depolarized_share": ("share of the neuropil that depolarized", ".3g"),
}
FEWEST_PERSISTENT = 3  # spikes that can be called persistent firing
LEAST_SPAN = 0.01  # mM between two segments that is worth showing
_PARTS = {"initial_segment": "the initial segment", "bouton": "a bouton", "dendrite": "a dendrite"}
_FROZEN = {
    "nothing": "nothing frozen",
    "K.periaxonal": "K outside held at rest",
    "K.axoplasm": "K inside held at rest",
    "Na.axoplasm": "Na inside held at rest",
    "pump_current": "the pump held at its resting rate",
    "k_inactivation": "K channel inactivation held at rest",
    "na_slow_inactivation": "slow Na inactivation held at rest",
    "kv3_inactivation": "Kv3 inactivation held at rest",
    "hcn_activation": "HCN activation held at rest",
    "nav17_slow_inactivation": "slow Nav1.7 inactivation held at rest",
    "nav18_slow_inactivation": "slow Nav1.8 inactivation held at rest",
    "nav18_ultraslow_inactivation": "ultraslow Nav1.8 inactivation held at rest",
    "drift": "no electrical drift of ions",
    "glial_current": "no current along the glia",
    "water": "no movement of water",
    "glia": "no glia",
}


def measure_of(column: str) -> tuple[str, str]:
    """As in MEASURES, of a name that may end in a population's, as "population_rate.pv" does."""
    name, _, population = column.partition(".")
    words, form = MEASURES[name]
    return f"{population}: {words}" if population else words, form


def frozen_words(label: str) -> str:
    """What one run of an explanation did, to follow "with"."""
    return _FROZEN.get(label, f"{label} held at rest")


def shown(value: Any, form: str = "") -> str:
    return "-" if plain_number(value) in (None, "") else format(value, form)


def measure_rows(summaries: list[dict[str, Any]], names: list[str]) -> list[list[str]]:
    """A row for each measurement that any of the summaries has."""
    summaries = [s | {"regime": outcome_name(s)} for s in summaries]
    return [
        [MEASURES[name][0], *(shown(s.get(name), MEASURES[name][1]) for s in summaries)]
        for name in names
        if any(s.get(name) not in (None, "") for s in summaries)
    ]


def outcome_name(summary: Result) -> str:
    """What one run did. Its `regime` is a wider class, whose label need not be true of it."""
    regime, late = str(values(summary, "regime")), int(summary["afterdischarge_count"])
    if regime == "persistent firing" and late < FEWEST_PERSISTENT:
        return counted(late, "late ectopic spike")
    if regime != "quiet":
        return regime
    if summary.get("spontaneous_count"):
        return "pacemaking that stopped"
    if summary["ectopic_count"]:
        return "firing only during the stimulus"
    return "evoked spikes only" if summary["evoked_count"] else "quiet"


def outcome_words(summary: dict[str, Any]) -> str:
    """The outcome, to end a sentence, and what it leaves unsaid."""
    name = outcome_name(summary)
    if summary["regime"] == "pacemaking":
        return f"{name}. The cell fires by itself, and it went on doing so."
    if summary["regime"] == "quiet" and summary.get("silent_from") is not None:
        return f"{name}. The cell fell silent at {summary['silent_from']:,.0f} ms."
    return "quiet. The cell did not fire." if name == "quiet" else f"{name}."


def probe_name(run: Result) -> str:
    """The place at which the summary counts arrivals, which need not be a recorded location."""
    return str(values(run, "site")[int(values(run, "probe_site"))])


def afterdischarge_words(summary: dict[str, Any]) -> str:
    count = summary["afterdischarge_count"]
    if not count:
        return "none"
    spikes, last = counted(count, "spike"), summary["afterdischarge_duration"]
    if count > 1:
        span = (last - summary["afterdischarge_latency"]) / 1000
        spikes += f" at {summary['afterdischarge_rate']:.1f} Hz over {span:.2f} s"
    unended = "running into block" if summary["block_site"] else "not over when the run ended"
    if not summary["block_site"] and (last < SHORTEST_SILENCE or count < FEWEST_PERSISTENT):
        unended = "too near the end of the run to tell if more would come, so lengthen run.duration"
    end = "ending by itself" if summary["afterdischarge_ended"] else unended
    return f"{spikes} from {summary['afterdischarge_origin']}, {end}"


def _is_bundle(run: Result) -> bool:
    """Its K is then one value for each slice. In format 3, a lone fiber had rings too."""
    return "ring_inner_radius" in run and values(run, "ring_inner_radius")[0] == 0


def peak_places(run: Result) -> list[str]:
    """Where K outside and Na inside were highest, which is often where nothing was recorded."""
    if "segment_peak_k" not in run:
        return []
    kinds, distances = values(run, "segment_kind"), values(run, "segment_distance")
    origin = "soma" if "soma" in kinds else "start"
    places = []
    for name, words in ("segment_peak_k", "K outside"), ("segment_peak_na", "Na inside"):
        peaks = values(run, name)[followed_segments(run) | ("recruited_share" in run)]
        if np.ptp(peaks) >= LEAST_SPAN:
            kind, distance = str(kinds[peaks.argmax()]), distances[peaks.argmax()]
            far = "" if kind == "soma" else f" {distance:,.0f} µm from the {origin}"
            place = f"{_PARTS.get(kind, f'the {kind}')}{far}"
            is_in_slice = kind in AXONAL and kind not in ("node", *SHEATHED)
            if name == "segment_peak_k" and is_in_slice and _is_bundle(run):
                middles, lengths = values(run, "slice"), values(run, "slice_length")
                at = np.searchsorted(middles + lengths / 2, distance).clip(max=middles.size - 1)
                low, high = middles[at] - lengths[at] / 2, middles[at] + lengths[at] / 2
                place = f"the bundle, {abs(low):,.0f} to {high:,.0f} µm from the {origin}"
            places.append(f"{words} was highest in {place}")
    return [". ".join(places) + "."] if places else []


def failure_lines(result: Any) -> list[str]:
    """The commonest reasons for which the points of a study failed."""
    reasons = Counter(result["failure_reason"].values[result["status"].values != "ok"].tolist())
    return [f"{count} failed: {reason}" for reason, count in reasons.most_common(3)]
