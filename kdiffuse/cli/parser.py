"""The commands and their flags. It imports nothing heavy, so that --help is instant."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any, NoReturn

from kdiffuse.version import __version__

SCENARIO = "a built-in name (see 'kdiffuse list'), a TOML file, or an earlier result"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"kdiffuse: {message}. See '{self.prog} --help'.\n")


def make_parser() -> ArgumentParser:
    parser = _Parser(
        prog="kdiffuse",
        description="Simulate what firing does to the ions around an axon, and what they do back.",
        epilog="Start with: kdiffuse compare mossy-afterdischarge",
    )
    parser.add_argument("--version", action="version", version=f"kdiffuse {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, module: str, purpose: str) -> ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(module=module)
        return added

    for name, purpose in (
        ("run", "simulate a scenario into a NetCDF file"),
        ("compare", "run control, the fixed leak shift and dynamic ions side by side"),
        ("explain", "run again with each candidate cause frozen in turn"),
    ):
        _simulating(command(name, "simulating", purpose))

    sweep = _simulating(command("sweep", "simulating", "map the outcome over scenario keys"))
    _vary(sweep, "KEY=A,B,C", "a list, LOW:HIGH:N or LOW:HIGH:N:log; repeat for more keys")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    sweep.add_argument("--traces", action="store_true", help="keep each point's traces and spikes")

    threshold = command("threshold", "simulating", "find the least value that gives an outcome")
    _vary(_simulating(threshold), "KEY=LOW:HIGH", "the key to search, and its range")
    threshold.add_argument(
        "--outcome", default="afterdischarge", help="afterdischarge (default), failure or block"
    )
    threshold.add_argument(
        "--scan", type=int, default=10, metavar="N", help="values to start from (default 10)"
    )

    for name, purpose, target, meaning in (
        ("plot", "draw a result", "FIGURE", "a .png, .svg or .pdf file"),
        ("report", "make one offline HTML page of a result", "REPORT.html", "the page to write"),
        ("export", "write a result's summary and spikes as CSV", "STEM", "writes STEM-*.csv"),
    ):
        reading = command(name, "reading", purpose)
        reading.add_argument("file", type=Path, metavar="FILE.nc")
        _output(reading, target, meaning)

    fit = command("fit-decay", "reading", "fit the use-dependent decline of spike amplitude")
    fit.add_argument("file", type=Path, metavar="FILE.nc|TABLE.csv")
    fit.add_argument("--location", help="where to take the spikes (default: the distal end)")
    fit.add_argument("--time-unit", choices=["s", "ms", "us", "min"], help="of a table's times")
    _output(fit, "FIGURE", "a .png, .svg or .pdf file")
    _json(fit)

    validate = command("validate", "validating", "set the simulator beside the published results")
    validate.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="kamiya-2025, kamiya-2019, electrodiffusion, dynamic-ions or pv; mossy for the "
        "first four, or quick for a few rows (default: all five)",
    )
    _output(validate, "DIRECTORY", "for the tables and figures")
    _json(validate)

    _json(command("list", "inspecting", "list the built-in scenarios"))
    show = command("show", "inspecting", "print a scenario with every default filled in")
    _json(_scenario(show))
    _json(command("doctor", "inspecting", "check the installation"))
    return parser


def _scenario(parser: ArgumentParser) -> ArgumentParser:
    parser.add_argument("scenario", metavar="SCENARIO", help=SCENARIO)
    _repeated(parser, "--set", "KEY=VALUE", "change a key, as in ions.bath_k='8 mM'")
    return parser


def _simulating(parser: ArgumentParser) -> ArgumentParser:
    _output(_scenario(parser), "FILE.nc", "the result")
    _json(parser)
    return parser


def _vary(parser: ArgumentParser, form: str, meaning: str) -> None:
    _repeated(parser, "--vary", form, meaning, required=True)
    parser.add_argument("--jobs", type=int, metavar="N", help="runs at once (default: all cores)")


def _repeated(parser: ArgumentParser, flag: str, form: str, meaning: str, **more: Any) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=form, help=meaning, **more)


def _output(parser: ArgumentParser, form: str, meaning: str) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar=form, help=f"{meaning} (default: under outputs/)"
    )


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
