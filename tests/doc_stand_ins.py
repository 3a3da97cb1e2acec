"""Made-up files with the names that the manual's examples give to a user's own."""

import shutil
from pathlib import Path

import numpy as np
from made_up import pair, write_abf
from support import BRANCHED_SWC, ROOT

VARIABLE = 'gkm = 0\nproc set_densities() { forsec "axon" gbar_kv7 = gkm }\n'


def write_stand_ins(folder: Path):
    shutil.copytree(ROOT / "examples", folder / "examples")
    own = ROOT / "examples" / "own-cell"
    shutil.copy(own / "kv7.mod", folder)
    spikes = np.arange(12)
    made = pair(20 + 10.0 * spikes, 30 + 20 * np.exp(-spikes / 4), noise=0.5)
    for name in "cell.abf", "18425108.abf", "recorded.abf":
        write_abf(path := folder / name, made)
        path.write_bytes(path.read_bytes().replace(b"Ipatch", b"IN 1  "))
    seconds, millimetres = np.arange(0, 0.25, 0.01), np.arange(0, 30, 0.25)
    texts = {
        "cell.hoc": (own / "cell.hoc").read_text() + VARIABLE,
        "in-a-slice.toml": '[cell]\nmodel = "mossy_fiber"\nboutons = 2\n[tissue]\n[[stimulus]]\n',
        "cell.swc": BRANCHED_SWC,
        "pv-491119484.swc": BRANCHED_SWC,
        "spikes.csv": "time,unit\n7379.1,1\n7379.2,2\n7380,2\n",
        "k.csv": "time (s),K (mM)\n"
        + "".join(f"{t:g},{4.6 + 20 * max(0, t - 0.1) ** 2:g}\n" for t in seconds),
        "nerve.csv": "time (ms),IN 0 (uV)\n"
        + "".join(
            f"{t:g},{900 * (2 <= t < 2.2) - 99 * np.exp(-((t - 6) ** 2))}\n"
            for t in 0.05 * np.arange(300)
        ),
        "potentials.csv": "distance (mm),potential (mV/mA)\n"
        + "".join(f"{x},{400 / np.hypot(x - 13, 1)}\n" for x in millimetres),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
