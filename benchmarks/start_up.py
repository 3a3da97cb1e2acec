"""Times three short commands beside another checkout, by the clock. Keep the machine idle."""

import argparse
import compileall
import shutil
import sys
from pathlib import Path

from measuring import ROOT, WORK, figure, once, publish, table

COMMANDS = (
    "run mossy-afterdischarge --fast",
    "compare mossy-afterdischarge --fast",
    "threshold myelin-point-source --outcome activation --fast",
)
MOST_SHARE = 0.5


def seconds(checkout, command):
    """Into an empty folder, as an earlier result would be read and compared with the new one."""
    shutil.rmtree(WORK / "start-up", ignore_errors=True)
    program = ["env", f"PYTHONPATH={checkout}", sys.executable, "-m", "kdiffuse"]
    return once([*program, *command.split(), "-o", "start-up/result.nc"]).seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, required=True, help="a checkout of it")
    parser.add_argument("--repeats", type=int, default=5, help="of which the quickest counts")
    options = parser.parse_args()
    if not (options.release / "kdiffuse").is_dir():
        parser.error(f"--release: {options.release} is not a checkout of kdiffuse.")
    checkouts, rows, shares = (ROOT, options.release.resolve()), [], []
    for checkout in checkouts:
        compileall.compile_dir(checkout / "kdiffuse", quiet=1)  # as an install does
    for command in COMMANDS:
        # They take turns, and the first turn fills the cache.
        turns = [[seconds(each, command) for each in checkouts] for _ in range(options.repeats + 1)]
        now, before = map(min, zip(*turns[1:], strict=True))
        shares.append(now / before)
        times = figure(now, "s"), figure(before, "s")
        rows.append([f"`kdiffuse {command}`", *times, f"{now / before:.2f}"])
    print(text := table(["command", "this version", "the release", "ratio"], rows))
    publish("start-up", text)
    sys.exit(max(shares) > MOST_SHARE)


if __name__ == "__main__":
    main()
