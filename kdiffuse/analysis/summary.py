"""The outcome of a run in a few numbers. results/layout.py says what each one is."""

from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse.analysis.access import Result, stimulation_end, values
from kdiffuse.analysis.clamp import clamp_steps, clamped_sites
from kdiffuse.analysis.populations import summarize_populations
from kdiffuse.analysis.propagation import (
    Waves,
    find_waves,
    is_pacemaker,
    path_lengths,
    tracked_sites,
)
from kdiffuse.engine.messages import SHORTEST_BLOCK, SYNAPTIC_TOTALS, Arrays
from kdiffuse.morphology.mesh import cell_of
from kdiffuse.physics.constants import AXOPLASM, NA, PERIAXONAL, PUMPED_OUT, K
from kdiffuse.results.layout import FIBER_SUMMARY, K_SUMMARY, TOTALS, WAVE_SUMMARY
from kdiffuse.results.picking import is_all_neuropil, one_run

REGIMES = (
    "quiet",
    "afterdischarge",
    "persistent firing",
    "conduction failure",
    "block",
    "pacemaking",
    "spreading depolarization",
)
RARE_REGIMES = REGIMES[-2:]  # which most cells cannot have
# What is true of every run with these labels, where several runs are spoken of together
_WORDS = {"quiet": "quiet after the stimulus", "persistent firing": "persistent or late firing"}
SHORTEST_SILENCE = 200.0  # ms; or three of the last intervals, if that is longer
REFERENCE_SPIKES = 5
LONGEST_RESPONSE = 5.0  # ms after the end of a pulse
RUN_UP = 1 / 3  # share of a spike's way that is left out of its speed, as the stimulus acts there
UNDISTURBED = 10.0  # ms after an ectopic spike in which another is not timed; assumed
AT_ONCE = 1e-3  # ms, within which the parts of a soma fire in any order
LEAST_TRAVEL = 0.25  # of its rise time: a spike that takes less is everywhere at once


class Block(NamedTuple):
    start: float  # ms
    site: int
    end: float


def summarize(result: Result) -> dict[str, Any]:
    """Sum up a run in a few numbers.

    Args:
        result: One run.

    Returns:
        A dict with the `regime`, the counts of evoked, failed and ectopic spikes, the rate of any
        afterdischarge in Hz, the peak concentrations in mM and the ATP used. The result holds the
        same numbers as variables, with their units. The baseline, amplitude, decay time and
        undershoot of K are lists, with an entry for each K electrode. A run with many cells has, in
        place of the regime and the counts, lists with an entry for each population.

    Examples:
        >>> summary = analysis.summarize(result)
        >>> summary["evoked_count"], summary["afterdischarge_count"]
        (12, 0)
    """
    result = one_run(result)
    if "cell_spike_time" in result:
        populations = summarize_populations(result)
        return {name: row.tolist() for name, row in populations.items()} | _of_ions(result)
    waves = find_waves(result)
    amplitude, answered, onset = _distinct_pulses(result, waves)
    # The run may have ended too soon to tell what its last pulse did.
    unanswered = ~answered & (onset + LONGEST_RESPONSE <= values(result, "simulated_time"))
    probe, blocks = arrivals(result, waves)[0], _blocks(result, waves)
    weakest = amplitude[answered & (amplitude > 0)].min(initial=np.inf)
    summary = {
        "pulse_count": amplitude.size,
        "evoked_count": int(waves.evoked.sum()),
        "arrived_count": probe.arrived,
        "initiation_failures": int((unanswered & (amplitude > 0)).sum()),
        "missed_pulses": int((unanswered & (amplitude >= weakest)).sum()),
        "ectopic_count": int(np.isfinite(waves.arrival[waves.ectopic]).sum(axis=0).max()),
        "propagation_failures": probe.failed,
        **_pacemaking(result, waves),
        **_afterdischarge(result, waves, blocks),
        **_block(result, blocks),
        "final_amplitude": _final_amplitude(result),
        **_conduction(result, waves),
        **_of_ions(result),
    }
    spikes = summary["evoked_count"] + summary["ectopic_count"]
    for name, amount in _atp_of_firing(result, waves).items():
        summary[name] = float(amount / spikes) if spikes else np.nan
    has_spread = is_all_neuropil(result) and np.isfinite(summary["wave_speed"])
    return {"regime": "spreading depolarization" if has_spread else _regime(summary), **summary}


def _of_ions(result: Result) -> dict[str, Any]:
    peak = values(result, "peak_concentration")
    return {
        "peak_k_outside": float(peak[K, PERIAXONAL]),
        "peak_na_inside": float(peak[NA, AXOPLASM]),
        **_in_tissue(result),
        "atp_used": float(values(result, "atp_total").sum()),
    }


def regime_words(regime: str) -> str:
    return _WORDS.get(regime, regime)


class Arrival(NamedTuple):
    """What became of the spikes at one place of arrival."""

    place: str
    arrived: int  # of the evoked ones
    failed: int
    ectopic: int
    first: float  # ms from the start of the first that arrived; NaN if none did
    last: float


def arrivals(result: Result, waves: Waves) -> list[Arrival]:
    """For each place in record.arrival. The first is the one that the summary counts."""
    rank = values(result, "site_arrival")
    found = []
    for site in np.argsort(rank)[(rank < 0).sum() :].tolist():
        reached = np.isfinite(waves.arrival[:, site])
        failed = (waves.evoked | waves.spontaneous) & ~reached & ~waves.in_flight & ~waves.reflected
        failed &= site not in clamped_sites(result)
        delays = (waves.arrival[:, site] - waves.start)[waves.evoked & reached].tolist()
        counts = len(delays), int(failed.sum()), int((waves.ectopic & reached).sum())
        first, last = (delays[0], delays[-1]) if delays else (np.nan, np.nan)
        found.append(Arrival(str(values(result, "site")[site]), *counts, first, last))
    return found


def reflections(waves: Waves) -> int:
    """How many of the evoked spikes are earlier ones that turned back."""
    return int((waves.evoked & waves.reflected).sum())


def conduction_times(result: Result, waves: Waves) -> tuple[float, Floats]:
    """µm of the last two thirds of the first spike's way to the probe, and each wave's ms there.

    They are NaN for a wave that was not evoked or did not travel that way. One that comes just
    after an ectopic spike is not timed, as the membrane ahead of it may be firing by itself.
    """
    probe = int(values(result, "probe_site"))
    arrived = waves.evoked & np.isfinite(waves.arrival[:, probe])
    if not arrived.any():
        return np.nan, np.full(arrived.size, np.nan)
    first = int(arrived.argmax())
    gone, left = path_lengths(result, int(waves.origin[first])), path_lengths(result, probe)
    on_way = np.isclose(gone + left, gone[probe]) & np.isfinite(waves.arrival[first]) & (left > 0)
    if "stimulus_extracellular" in result and values(result, "stimulus_extracellular").any():
        # A field can start a spike in several places. The one that arrives is from the nearest.
        order = np.flatnonzero(on_way)[np.argsort(gone[on_way])]
        if (turns := np.flatnonzero(np.diff(waves.arrival[first, order]) < 0)).size:
            gone = gone - gone[order[turns[-1] + 1]]
    # The stretch begins between two sites, so that it does not jump with the mesh that places them.
    begin = RUN_UP * gone[probe]
    start = int(np.where(on_way & (gone <= begin), gone, -np.inf).argmax())
    beyond = np.flatnonzero(on_way & (gone > begin))
    after = int(beyond[gone[beyond].argmin()]) if beyond.size else probe
    share = (begin - gone[start]) / (gone[after] - gone[start]) if on_way.any() else 0
    at_begin = (1 - share) * waves.arrival[:, start] + share * waves.arrival[:, after]
    times = waves.arrival[:, probe] - at_begin
    least = LEAST_TRAVEL * values(result, "spike_rise_time")
    stretch = np.flatnonzero(on_way & (left <= left[start]))
    _, in_order = np.unique(-left[stretch], return_index=True)  # a soma's sites are all at 0
    in_turn = waves.arrival[:, [*stretch[in_order], probe]]
    travelled = ~(in_turn < np.fmax.accumulate(in_turn, axis=1) - AT_ONCE).any(axis=1)
    ectopic = np.append(-np.inf, waves.start[waves.ectopic])
    clear = waves.start - ectopic[np.searchsorted(ectopic, waves.start) - 1] > UNDISTURBED
    timed = arrived & on_way.any() & (times > least) & travelled & clear
    return float(gone[probe] - begin), np.where(timed, times, np.nan)


def _conduction(result: Result, waves: Waves) -> dict[str, float]:
    length, times = conduction_times(result, waves)
    first, *later = times[np.isfinite(times)].tolist() or [np.nan]
    return {
        "conduction_velocity": length / first / 1000,
        "slowing": 100 * (later[-1] / first - 1) if later else np.nan,
    }


def mean_rate(times: Floats) -> float:
    """Hz over the intervals between the times; NaN for fewer than two."""
    return 1000 * (times.size - 1) / float(times[-1] - times[0]) if times.size > 1 else np.nan


def relative_to_first(amplitudes: Floats) -> Floats:
    """Each value over the mean of the first five, as in Liebergall & Goldberg 2026."""
    first = amplitudes[np.isfinite(amplitudes)][:REFERENCE_SPIKES]
    return amplitudes / first.mean() if first.size and first.mean() else amplitudes * np.nan


def _distinct_pulses(result: Result, waves: Waves) -> tuple[Floats, Bools, Floats]:
    """The current of each pulse, whether a spike answered it, and its onset.

    Pulses that coincide at one site are one pulse. Those that coincide at two sites stay two, but
    one spike answers both if it is at the second site while the pulse there could have started it.
    """
    onset, width, amplitude, site = (
        values(result, f"stimulus_{name}") for name in ("time", "width", "amplitude", "site")
    )
    if not onset.size:
        return amplitude, np.zeros(0, dtype=bool), onset
    if "stimulus_extracellular" in result:  # from outside, a current of either sign can excite
        amplitude = np.where(values(result, "stimulus_extracellular"), abs(amplitude), amplitude)
    answered = np.isin(np.arange(onset.size), waves.pulse)
    evoked = np.flatnonzero(waves.pulse >= 0)
    for there in np.unique(site):
        here = np.flatnonzero(site == there)
        others = evoked[site[waves.pulse[evoked]] != there]
        pulse, arrival = waves.pulse[others], waves.arrival[others, there]
        nearest = here[np.searchsorted((onset[here][1:] + onset[here][:-1]) / 2, onset[pulse])]
        together = abs(onset[nearest] - onset[pulse]) < np.minimum(width[nearest], width[pulse])
        in_time = arrival <= onset[nearest] + width[nearest] + LONGEST_RESPONSE
        answered[nearest[together & in_time]] = True
    order = np.lexsort((onset, site))
    shorter = np.minimum(width[order][1:], width[order][:-1])
    apart = (np.diff(site[order]) != 0) | (np.diff(onset[order]) >= shorter * (1 - 1e-6))
    starts = np.flatnonzero(np.append(True, apart))
    answered = np.maximum.reduceat(answered[order], starts)
    return np.add.reduceat(amplitude[order], starts), answered, onset[order][starts]


def own_intervals(waves: Waves) -> Floats:
    """ms between two of a pacemaker's own spikes, with no other spike between them."""
    start, is_own = waves.start[~waves.reflected], waves.spontaneous[~waves.reflected]
    return np.diff(start)[is_own[1:] & is_own[:-1]]


def _pacemaking(result: Result, waves: Waves) -> dict[str, Any]:
    times, silent_from = waves.start[waves.spontaneous & ~waves.reflected], np.nan
    if is_pacemaker(result):
        # A pacemaker pauses after a stimulus, and may burst, so its longest interval counts too.
        last = max(waves.start.max(initial=0), stimulation_end(result))
        usual = max(1000 / float(values(result, "own_rate")), np.diff(times).max(initial=0) / 2)
        if values(result, "simulated_time") - last > max(SHORTEST_SILENCE, 3 * usual):
            silent_from = float(waves.start.max(initial=0))
    return {
        "spontaneous_count": times.size,
        "spontaneous_rate": 1000 / float(own.mean())
        if (own := own_intervals(waves)).size
        else np.nan,
        "silent_from": silent_from,
    }


def _excitation_end(result: Result, waves: Waves) -> float:
    """When the last input ends that started a spike or could have, or 0 if there was none."""
    ends = values(result, "stimulus_time") + values(result, "stimulus_width")
    counted = (values(result, "stimulus_excites") > 0) | np.isin(np.arange(ends.size), waves.pulse)
    synaptic = np.nan_to_num(float(result.get("synaptic_excitation_end", 0)))
    return float(ends[counted].max(initial=synaptic))


def _afterdischarge(result: Result, waves: Waves, blocks: list[Block]) -> dict[str, Any]:
    end = _excitation_end(result, waves)
    after = waves.ectopic & (waves.start > end)
    counts = np.isfinite(waves.arrival[after]).sum(axis=0)
    probe = int(values(result, "probe_site"))
    site = probe if counts[probe] == counts.max() else int(counts.argmax())
    counted = after & np.isfinite(waves.arrival[:, site])
    times = np.sort(waves.arrival[counted, site])
    origin, ended, first, last = "", False, np.nan, np.nan
    if times.size:
        first, last = times[0], times[-1]
        origin = str(values(result, "site")[np.bincount(waves.origin[counted]).argmax()])
        silence = max(SHORTEST_SILENCE, 3 * np.diff(times, prepend=end)[-1] * (times.size > 1))
        is_blocked = any(block.end > last for block in blocks)
        ended = values(result, "simulated_time") - last > silence and not is_blocked
    return {
        "afterdischarge_count": times.size,
        "afterdischarge_rate": mean_rate(times),
        "afterdischarge_latency": float(first - end),
        "afterdischarge_duration": float(last - end),
        "afterdischarge_origin": origin,
        "afterdischarge_ended": int(ended),
    }


def _blocks(result: Result, waves: Waves) -> list[Block]:
    """Among each site's longest and first stays."""
    blocks: list[Block] = []
    for stay in ("plateau", "first_plateau"):
        start, duration = values(result, f"{stay}_start"), values(result, f"{stay}_duration")
        sites = np.flatnonzero(_are_blocks(result, waves, start, duration))
        blocks += map(Block, start[sites], sites.tolist(), (start + duration)[sites])
    return blocks


def _are_blocks(result: Result, waves: Waves, start: Floats, duration: Floats) -> Bools:
    """Where the soma or axon stayed depolarized, other than by an electrode's direct hold."""
    steps = clamp_steps(result)
    onset, width = (values(result, f"stimulus_{name}")[steps] for name in ("time", "width"))
    begun = start[:, None] >= onset - LONGEST_RESPONSE
    held = np.where(begun, onset + width - start[:, None], 0).max(axis=1, initial=0)
    blocked = (duration >= SHORTEST_BLOCK + held) & tracked_sites(result)
    if "segment_kind" in result and "site_segment" in result:  # a dendrite's plateau is no block
        blocked &= values(result, "segment_kind")[values(result, "site_segment")] != "dendrite"
    # A step can hold the membrane under its electrode up while the cell beside it goes on firing.
    onset, width = values(result, "stimulus_time"), values(result, "stimulus_width")
    for step in np.flatnonzero(width >= SHORTEST_BLOCK) if blocked.any() else []:
        begin, end = onset[step], onset[step] + width[step]
        firing = np.concatenate([[begin], waves.start[waves.pulse == step], [end]])
        if np.diff(firing).max() < SHORTEST_BLOCK:
            beyond = start + duration - end
            blocked &= (start < begin - LONGEST_RESPONSE) | (beyond >= SHORTEST_BLOCK)
    return blocked


def _block(result: Result, blocks: list[Block]) -> dict[str, Any]:
    if not blocks:
        return {"block_site": "", "block_start": np.nan}
    start, site, _ = min(blocks)
    return {"block_site": str(values(result, "site")[site]), "block_start": float(start)}


def _final_amplitude(result: Result) -> float:
    slope = values(result, "probe_max_dvdt")
    slope = slope[np.isfinite(slope)]
    if slope.size < 2 * REFERENCE_SPIKES:
        return np.nan
    return float(slope[-REFERENCE_SPIKES:].mean() / slope[:REFERENCE_SPIKES].mean())


def _in_tissue(result: Result) -> dict[str, Any]:
    return {
        "electrode_k_rise": float(next(iter(result.get("electrode_k_amplitude", ())), np.nan)),
        **{name: values(result, name).tolist() for name in K_SUMMARY if name in result},
        "space_change": float(result.get("space_change", np.nan)),
        **{name: float(values(result, name)) for name in WAVE_SUMMARY if name in result},
    }


def _atp_of_firing(result: Result, waves: Waves) -> dict[str, Any]:
    """amol beyond the rate before the first pulse, or at rest if the cell had fired by then."""
    first_pulse = values(result, "stimulus_time").min(initial=np.inf)
    if "atp_above_baseline" in result and not (waves.start < first_pulse).any():
        used = values(result, "atp_above_baseline")
        owed = values(result, "sodium_entry_above_baseline") / PUMPED_OUT[NA]
    else:
        at_rest = values(result, "resting_atp_rate") * values(result, "simulated_time")
        used = values(result, "atp_total")[0] - at_rest
        owed = values(result, "sodium_entry") / PUMPED_OUT[NA] - at_rest
    return {"atp_per_spike": used, "atp_cost_per_spike": owed}


def _regime(summary: dict[str, Any]) -> str:
    if summary["block_site"]:
        return "block"
    if summary["afterdischarge_count"]:
        return "afterdischarge" if summary["afterdischarge_ended"] else "persistent firing"
    if summary["propagation_failures"]:
        return "conduction failure"
    is_pacemaking = summary["spontaneous_count"] and np.isnan(summary["silent_from"])
    return "pacemaking" if is_pacemaking else "quiet"


_OF_PULSES = [name for name, variable in TOTALS.items() if variable.dims == ("pulse",)]


def split_by_fiber(run: Arrays) -> Arrays:
    """From a run in which all the groups' pulses and sites are mixed."""
    groups = run["fiber"].size
    of_site = cell_of(run["segment_parent"])[run["site_segment"]]
    of_pulse, cause = of_site[run["stimulus_site"]], run["site_spike_pulse"].copy()
    number = np.zeros(of_pulse.size)
    onsets = np.full((groups, max(1, np.bincount(of_pulse, minlength=1).max())), np.nan)
    for group, row in enumerate(onsets):
        own = np.flatnonzero(of_pulse == group)
        number[own], row[: own.size] = np.arange(own.size), run["stimulus_time"][own]
    cause[cause >= 0] = number[cause[cause >= 0].astype(int)]
    run = run | {"site_spike_pulse": cause, "fiber_stimulus_time": onsets}
    run["site_fiber"] = np.where(run["site_tracked"] > 0, of_site, -1)
    synaptic = {name: run.pop(name) for name in SYNAPTIC_TOTALS if name in run}

    def seen_by(group: int) -> Arrays:
        rank = np.where(of_site == group, run["site_arrival"], -1)
        return run | {
            **{
                name: np.array(row[group])
                for name, row in synaptic.items()
                if synaptic["synaptic_count"][group]
            },
            **{name: run[name][of_pulse == group] for name in _OF_PULSES if name in run},
            "site_tracked": (run["site_fiber"] == group).astype("i4"),
            "site_arrival": rank,
            "probe_site": np.array(np.where(rank >= 0, rank, np.inf).argmin()),
        }

    summaries = [summarize(seen_by(group)) for group in range(groups)]
    table = {
        name: np.array([s[name.removeprefix("fiber_")] for s in summaries])
        for name in FIBER_SUMMARY
    }
    return seen_by(0) | table


def fiber_at(run: Result, site: int) -> Result:
    """The run with the pulses and tracked sites of the group that a site lies in."""
    if "fiber_count" not in run:
        return run
    group = cell_of(values(run, "segment_parent"))[values(run, "site_segment")[site]]
    onsets = values(run, "fiber_stimulus_time")[group]
    own = {
        "site_tracked": values(run, "site_fiber") == group,
        "stimulus_time": onsets[np.isfinite(onsets)],
    }
    return {**getattr(run, "variables", run), **own}
