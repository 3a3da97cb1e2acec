"""The commands that describe scenarios, stored results and the installation."""

import platform
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import kdiffuse
from kdiffuse._util.errors import KdiffuseError
from kdiffuse._util.resources import SCENARIOS, available_cores
from kdiffuse.cli.common import (
    OUTPUTS,
    chosen_scenario,
    output_path,
    print_json,
    print_table,
    print_written,
)
from kdiffuse.engine.neuron.compile import find_compiler, own_library
from kdiffuse.engine.planning import plan_run
from kdiffuse.io import stored
from kdiffuse.scenario.loading import builtin_names, load_scenario
from kdiffuse.scenario.named_files import is_code
from kdiffuse.studies.execution import run_in_memory
from kdiffuse.studies.inspection import Description, describe
from kdiffuse.version import __version__


def list_command(options: Namespace) -> None:
    questions = {
        name: load_scenario(SCENARIOS / f"{name}.toml").description for name in builtin_names()
    }
    if options.json:
        print_json(questions)
    else:
        print_table([list(row) for row in questions.items()])


def show_command(options: Namespace) -> None:
    scenario = chosen_scenario(options)
    if options.no_run:
        code = {key: file for key, file in scenario.attachments.items() if is_code(key)}
        left = [f"Not run: {key}, with {', '.join(file.files)}" for key, file in code.items()]
        found = Description(scenario, left, [])
    else:
        found = describe(scenario)
    if options.json:
        print(found.scenario.model_dump_json(indent=2, exclude_none=True))
    else:
        # TOML is UTF-8, whatever the terminal's encoding is.
        sys.stdout.buffer.write(found.toml.encode(errors="replace"))
        sys.stdout.flush()
    for line in found.remarks:
        print(line, file=sys.stderr)


def doctor_command(options: Namespace) -> int:
    checks: dict[str, Callable[[], object]] = {
        "kdiffuse": lambda: f"{__version__}, Python {platform.python_version()}",
        "machine": lambda: f"{platform.system()} {platform.machine()}, {available_cores()} cores",
        "NEURON": lambda: version("neuron"),
        "compiler": lambda: shlex.join(find_compiler()),
        "channels": own_library,
        "test run": lambda: _test_run("neuron"),
        "fast engine": lambda: _test_run("fast"),
        "Dask": _dask,
    }
    found = {}
    for name, check in checks.items():
        try:
            found[name] = {"ok": True, "detail": str(check())}
        except (KdiffuseError, PackageNotFoundError) as error:
            found[name] = {"ok": False, "detail": str(error)}
            break
    if options.json:
        print_json(found)
    else:
        print_table(
            [[n, "ok" if f["ok"] else "FAILED", str(f["detail"])] for n, f in found.items()]
        )
    return int(not all(entry["ok"] for entry in found.values()))


def _test_run(engine: str) -> str:
    scenario = {"cell": {"model": "mossy_fiber"}, "stimulus": [{"start": 5, "count": 1}]}
    plan = plan_run(load_scenario(scenario, {"run.duration": 40, "run.engine": engine}))
    if run_in_memory(plan, lambda _: None, {}).variables["arrived_count"] != 1:
        raise KdiffuseError("One pulse did not give one spike. Install kdiffuse and NEURON afresh.")
    return "one pulse gave one spike at the last bouton, with dynamic ions"


def _dask() -> str:
    try:
        return version("distributed")
    except PackageNotFoundError:
        return "not installed; only --scheduler needs it"


def plot_command(options: Namespace) -> None:
    with stored.reading(options.file), kdiffuse.open_result(options.file) as result:
        path = output_path(options.output, f"{options.file.stem}.png", [options.file])
        look = {name: getattr(options, name) for name in ("panels", "width", "letters")}
        figure: Any = kdiffuse.plot(result, path, **look)
    if marks := [f"{mark} {name}".strip() for name, mark in figure.panels.items()]:
        print("Panels: " + ", ".join(marks))
    if figure.other_panels and not options.panels:
        print("Also on offer, with --panels: " + ", ".join(figure.other_panels))
    if options.width:
        print("Size: {:.0f} × {:.0f} mm".format(*25.4 * figure.get_size_inches()))
    print_written(path)


def report_command(options: Namespace) -> None:
    with stored.reading(options.file), kdiffuse.open_result(options.file) as result:
        path = output_path(options.output, f"{options.file.stem}.html", [options.file])
        kdiffuse.report(result, path)
    print_written(path)


def export_command(options: Namespace) -> None:
    from kdiffuse.reporting.export import export_tables

    stem = options.output or OUTPUTS / options.file.stem
    if stem.is_dir():
        stem /= options.file.stem
    stem = stem.with_name(stem.name.removesuffix(".csv"))
    with stored.reading(options.file), kdiffuse.open_result(options.file) as result:
        print_written(*export_tables(result, stem))
