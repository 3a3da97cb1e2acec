"""Sets the spike measures of `kdiffuse measure` beside eFEL's, on current-clamp recordings.

python benchmarks/spike_measures.py [--onset-rate 10] FILE...

The figures in docs/recordings.md are for an onset rate of 10 mV/ms, and these files of pyABF:
2019_07_24_0055_fsi, 171116sh_0016, 171116sh_0018, 17o05027_ic_ramp, 17o05028_ic_steps, 18711001,
18713001 and File_axon_5.
"""

import argparse
from pathlib import Path

import efel
import numpy as np
import pandas as pd

from kdiffuse.lab.measure import measurement_table, measuring
from kdiffuse.lab.measurement import Choices
from kdiffuse.recordings.paired import Method
from kdiffuse.recordings.shapes import TROUGH_SPAN

FEATURES = {
    "soma_peak_mV": "peak_voltage",
    "threshold_mV": "AP_begin_voltage",
    "height_mV": "AP_amplitude",
    "half_width_ms": "AP_duration_half_width",
    "trough_mV": "min_between_peaks_values",
}


def differences(path: Path, onset_rate: float) -> pd.DataFrame:
    """Ours less eFEL's for each spike: in mV, or in per cent for the half-width."""
    efel.set_setting("interp_step", 0.005)
    efel.set_setting("Threshold", Method.threshold)
    efel.set_setting("DerivativeThreshold", onset_rate)
    # By default eFEL ends a spike once it falls slower than 12 mV/ms, even above half height.
    efel.set_setting("DownDerivativeThreshold", -2.0)
    sweeps = []
    with measuring(path, Choices(axon="none", method=Method(onset_rate=onset_rate))) as measured:
        for sweep, ours in measurement_table(measured).groupby("sweep"):
            times = ours["time_ms"].to_numpy()
            trace = measured.soma.traces[sweep].cropped(times[0] - 30, times[-1] + 60)
            t = trace.times()
            given = {"T": t, "V": trace.values(), "stim_start": [0], "stim_end": [t[-1]]}
            (found,) = efel.get_feature_values(
                [given], list(FEATURES.values()), raise_warnings=False
            )
            theirs = pd.DataFrame(np.nan, ours.index, list(FEATURES))
            for column, feature in FEATURES.items():
                if found[feature] is not None and len(found[feature]) == times.size:
                    theirs[column] = found[feature]
            # The two troughs are sought in the same span only where spikes are close together.
            theirs.loc[np.diff(times, append=np.inf) > TROUGH_SPAN / 0.75, "trough_mV"] = np.nan
            apart = ours[list(FEATURES)] - theirs
            apart["half_width_ms"] *= 100 / theirs["half_width_ms"]
            sweeps.append(apart.rename(columns={"half_width_ms": "half_width_%"}))
    return pd.concat(sweeps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--onset-rate", type=float, default=10.0)
    options = parser.parse_args()
    apart = pd.concat([differences(path, options.onset_rate) for path in options.files]).abs()
    print(f"The size of the difference from eFEL {efel.__version__}, in {len(apart):,} spikes:")
    print(apart.describe([0.5, 0.99]).loc[["count", "50%", "99%", "max"]].round(2).to_string())


if __name__ == "__main__":
    main()
