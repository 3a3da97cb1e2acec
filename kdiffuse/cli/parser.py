"""The commands and their flags. It imports nothing heavy, so that --help is instant."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from kdiffuse.version import __version__

SCENARIO = "a built-in name (see 'kdiffuse list'), a TOML file, or an earlier result"
TIME_UNIT = "the unit of time, if the file names none"

# Adds a command, given its name, the module of kdiffuse.cli that carries it out, and its purpose.
AddCommand = Callable[[str, str, str], ArgumentParser]


def add_scenario(parser: ArgumentParser) -> ArgumentParser:
    parser.add_argument("scenario", metavar="SCENARIO", help=SCENARIO)
    add_repeated(parser, "--set", "KEY=VALUE", "change a key, as in ions.bath_k='8 mM'")
    parser.add_argument(
        "--trust-code", action="store_true", help="allow the scripts stored in a result to run"
    )
    return parser


def add_simulating(parser: ArgumentParser) -> ArgumentParser:
    add_output(add_scenario(parser), "FILE.nc", "the result")
    parser.add_argument("--fast", action="store_true", help="the same as --set run.engine=fast")
    add_json(parser)
    return parser


def add_repeated(parser: ArgumentParser, flag: str, form: str, meaning: str, **more: Any) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=form, help=meaning, **more)


def add_output(parser: ArgumentParser, form: str, meaning: str) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar=form, help=f"{meaning} (default: under outputs/)"
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"kdiffuse: {message}. See '{self.prog} --help'.\n")


def make_parser() -> ArgumentParser:
    parser = _Parser(
        prog="kdiffuse",
        description="Simulate what firing does to the ions around a cell, and what they do back.",
        epilog="Start with: kdiffuse compare mossy-bundle",
    )
    parser.add_argument("--version", action="version", version=f"kdiffuse {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, module: str, purpose: str) -> ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(module=module)
        return added

    _add_simulating_commands(command)
    _add_exploring_commands(command)
    _add_measuring_commands(command)

    for name, purpose, target, meaning in (
        ("plot", "draw a result", "FIGURE", "a .png, .svg or .pdf; .gif animates a box"),
        ("report", "make one offline HTML page of a result", "REPORT.html", "the page to write"),
        ("export", "write a result's summary and spikes as CSV", "STEM", "writes STEM-*.csv"),
    ):
        reading = command(name, "inspecting", purpose)
        reading.add_argument("file", type=Path, metavar="FILE.nc", help="a result")
        add_output(reading, target, meaning)
        if name == "plot":
            _add_figure(reading)

    _add_validating_commands(command)
    add_json(command("list", "inspecting", "list the built-in scenarios"))
    show = command("show", "inspecting", "print a scenario; runs any code that it names")
    add_json(add_scenario(show))
    show.add_argument(
        "--no-run", action="store_true", help="only list its scripts and mechanisms, and run none"
    )
    add_json(command("doctor", "inspecting", "check the installation"))
    return parser


CHECK = (
    "run again with every step and segment halved (with --fast: on the NEURON engine), and say "
    "whether the outcome holds"
)


def _add_figure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--panels", metavar="NAME,...", help="the panels to draw, in order, or all")
    add("--width", help="the printed width, such as 85mm or 7in, which gives 7 pt type")
    cases = ["upper", "lower", "none"]
    add("--letters", choices=cases, default="upper", help="the panels' letters (default: upper)")


def _add_simulating_commands(command: AddCommand) -> None:
    run, compare, _ = (
        add_simulating(command(name, "simulating", purpose))
        for name, purpose in (
            ("run", "simulate a scenario into a NetCDF file"),
            ("compare", "run control, a fixed leak shift and dynamic ions; or several scenarios"),
            ("explain", "find the cause of an outcome, by holding one quantity at rest at a time"),
        )
    )
    compare.add_argument(
        "--crowding",
        action="store_true",
        help="also find the density of firing cells at which the outcome changes",
    )
    compare.add_argument(
        "others",
        nargs="*",
        metavar="SCENARIO",
        help="more scenarios to compare with the first; --set applies to all of them",
    )
    for parser in run, compare:
        parser.add_argument("--check", action="store_true", help=CHECK)


def _add_exploring_commands(command: AddCommand) -> None:
    sweep = add_simulating(command("sweep", "exploring", "map the outcome over scenario keys"))
    _add_keys(
        sweep, "--vary", "KEY=A,B,C", "a list, LOW:HIGH:N or LOW:HIGH:N:log; repeat for more keys"
    )
    _add_scheduler(sweep)
    sweep.add_argument(
        "--check",
        action="store_true",
        help="run one point of each regime again, with finer steps or, after --fast, on NEURON",
    )
    sweep.add_argument("--traces", action="store_true", help="keep each point's traces and spikes")

    threshold = command("threshold", "exploring", "find the least value that gives an outcome")
    searched = "the key to search, and its range (for the last two outcomes, default: amplitude)"
    outcomes = "afterdischarge (default), failure, block, activation or conduction_block"
    add_simulating(threshold).add_argument("--outcome", default="afterdischarge", help=outcomes)
    _add_keys(threshold, "--vary", "KEY=LOW:HIGH", searched, required=False)
    threshold.add_argument(
        "--tolerance", metavar="SHARE", help="how closely to find it, as in 0.01 or 1%%"
    )
    threshold.add_argument(
        "--scan", type=int, default=10, metavar="N", help="values to start from (default 10)"
    )

    recruit = command("recruit", "exploring", "find the threshold of every fiber of a nerve")
    add = add_simulating(recruit).add_argument
    add("--stimulus", type=int, metavar="N", help="which [[stimulus]] to search, from 0")
    add("--tolerance", metavar="SHARE", help="how closely to find each (default: 1%%)")
    add("--jobs", type=int, metavar="N", help="searches at once (default: all cores)")
    _add_scheduler(recruit)

    clinical = "run the clinical threshold-tracking tests on a myelinated fiber"
    add_simulating(command("excitability", "exploring", clinical)).add_argument(
        "--bath-k", metavar="MM,...", help="other levels of K to try (default 3.5,6), or none"
    )

    fit = add_simulating(
        command("fit", "exploring", "fit scenario keys to a recording or to target values")
    )
    _add_estimating(fit, "--free", "a key to fit, and its bounds; repeat for more keys")
    add_repeated(fit, "--data", "FILE", "a recording, a table of spikes, or a K trace in mM")
    add_repeated(fit, "--measure", "NAME", "what to fit, as in half_width or afterpotential")
    fit.add_argument(
        "--stimulus",
        choices=["pulses", "recorded"],
        default="pulses",
        help="a pulse for each recorded spike (default), or the current that the recording holds",
    )
    fit.add_argument(
        "--drift", action="store_true", help="also fit a linear change of gain over each data set"
    )
    fit.add_argument(
        "--absolute", action="store_true", help="compare values without a fitted gain or offset"
    )
    add_repeated(
        fit, "--target", "NAME=VALUE", "a number to aim at, as in afterdischarge_rate=15.8+-0.5"
    )
    fit.add_argument(
        "--location",
        metavar="NAME",
        help="the place on the axon, or the K electrode, that was recorded",
    )
    for site in "soma", "axon":
        fit.add_argument(f"--{site}", metavar="CHANNEL", help=f"the {site}'s channel, or none")
    fit.add_argument("--sweep", type=int, metavar="N", help="only this sweep, counted from 0")
    fit.add_argument("--between", metavar="START:END", help="only this span of time, as in 2s:3s")
    fit.add_argument("--time-unit", choices=["s", "ms", "us", "min"], help=TIME_UNIT)
    add_repeated(fit, "--select", "COLUMN=VALUE", "keep a table's rows that have this value")
    fit.add_argument(
        "--max-runs",
        type=int,
        metavar="N",
        help="the most runs to make (default: 40 for each key and 20 more, for each file)",
    )

    ensemble = command("ensemble", "exploring", "say how often each outcome occurs, and why")
    _add_estimating(add_simulating(ensemble), "--vary", "a key and its range; repeat for more keys")
    ensemble.add_argument("--samples", type=int, metavar="N", required=True, help="runs to make")


def _add_keys(
    parser: ArgumentParser, flag: str, form: str, meaning: str, required: bool = True
) -> None:
    add_repeated(parser, flag, form, meaning, required=required)
    parser.add_argument("--jobs", type=int, metavar="N", help="runs at once (default: all cores)")


def _add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def _add_estimating(parser: ArgumentParser, flag: str, meaning: str) -> None:
    _add_keys(parser, flag, "KEY=LOW:HIGH[:log]", meaning)
    _add_scheduler(parser)
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)"
    )
    parser.add_argument(
        "--no-confirm", action="store_true", help="skip the last runs, on the NEURON engine"
    )


def _add_measuring_commands(command: AddCommand) -> None:
    measure = command("measure", "measuring", "measure each spike of a recording, in soma and axon")
    measure.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="RECORDING",
        help="ABF, NWB, ATF, Igor or CSV files, or a result",
    )
    add_output(measure, "TABLE.csv", "the table; its figure goes beside it")
    add_json(measure)
    _add_reading(measure)
    add = measure.add_argument_group("a nerve's compound action potential").add_argument
    add(
        "--compound",
        nargs="?",
        const=True,
        metavar="CHANNEL",
        help="measure it for each pulse, in place of spikes (default: for a channel named CAP)",
    )
    add(
        "--pulses",
        metavar="MS,MS...",
        help="their onsets in each sweep, a file of them, or their channel (default: detected)",
    )
    add("--pulse-width", metavar="MS", help="their length (default: detected, or else 0.1)")
    add("--cap-window", metavar="START:END", help="only this span after each onset, in ms")

    fit = command("fit-decay", "measuring", "fit the use-dependent decline of spike amplitude")
    fit.add_argument(
        "file", type=Path, metavar="FILE", help="a result, a recording or a table of spikes"
    )
    fit.add_argument("--location", help="where to take the spikes (default: the distal end)")
    add_repeated(fit, "--select", "COLUMN=VALUE", "keep a table's rows that have this value")
    add_output(fit, "FIGURE", "a .png, .svg or .pdf file")
    add_json(fit)
    _add_reading(fit)


def _add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what is in the file").add_argument
    add(
        "--soma",
        metavar="CHANNEL",
        help="the soma's channel: its name, its number from 0, or none (default: the potential)",
    )
    add(
        "--axon",
        metavar="CHANNEL",
        help="the axon's channel, which may be a current or a potential (default: detected)",
    )
    add("--sweep", type=int, metavar="N", help="only this sweep, counted from 0")
    add(
        "--file-sweep",
        type=int,
        metavar="N",
        help="only the sweep to which the file gives this number",
    )
    add(
        "--between", metavar="START:END", help="only this span of time, as in 100:600 (ms) or 2s:3s"
    )
    add("--time-unit", choices=["s", "ms", "us", "min"], help=TIME_UNIT)
    add(
        "--soma-unit", metavar="UNIT", help="the soma's unit, such as mV, if it is missing or wrong"
    )
    add(
        "--axon-unit", metavar="UNIT", help="the axon's unit, such as pA, if it is missing or wrong"
    )
    add = parser.add_argument_group("how a recording is measured").add_argument
    for flag, form, meaning in (
        ("--threshold", "MV", "the potential that a spike must reach (default: -10)"),
        ("--prominence", "MV", "how far a spike must stand out from the trace (default: 20)"),
        (
            "--onset-rate",
            "MV_PER_MS",
            "the dV/dt that marks a spike's onset (default: 10, or more under a strong stimulus)",
        ),
        (
            "--window",
            "MS",
            "the span in which to seek the axon's peak current (default: 1 or more)",
        ),
        ("--delay", "MS", "from the somatic peak to that span's middle (default: the latency)"),
        (
            "--failure",
            "FRACTION",
            "a spike has failed below this share of the first five (default: 0.2)",
        ),
        ("--lowpass", "KHZ", "filter the axon's channel first (default: no filter)"),
    ):
        add(flag, type=float, metavar=form, help=meaning)
    meaning = "the span of the baseline, in ms before the axonal peak (default: 0.5 1)"
    add("--baseline", type=float, nargs=2, metavar="MS", help=meaning)
    add("--keep-artefacts", action="store_true", help="count peaks that look like artefacts too")


def _add_validating_commands(command: AddCommand) -> None:
    validate = command("validate", "validating", "compare the simulator with published results")
    validate.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="kamiya-2025, kamiya-2019, electrodiffusion, dynamic-ions, experiments, astrocyte, "
        "lone-cell, box-cells, tissue, voxels, squid, pv, c-fiber, electrodes, excitability, "
        "myelin or nerve; mossy for the first four, or quick for a few rows (default: all)",
    )
    validate.add_argument("--fast", action="store_true", help="simulate with the fast engine")
    add_output(validate, "DIRECTORY", "the folder for the tables and figures")
    add_json(validate)
