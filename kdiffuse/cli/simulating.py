"""The commands that simulate. Each imports only what it needs, as start-up counts."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any

import kdiffuse
from kdiffuse._util.errors import InputError
from kdiffuse.analysis.access import each_run, plain_number, plain_summary
from kdiffuse.cli.common import chosen_scenario, output_path, print_json, print_table, print_written
from kdiffuse.engine.planning import plan_run
from kdiffuse.reporting.text.comparisons import differing_keys
from kdiffuse.reporting.text.runs import findings, run_findings
from kdiffuse.reporting.text.wording import Findings
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.run import run_plan
from kdiffuse.studies.side_by_side import joint_name

_NOT_NETCDF = (".png", ".svg", ".pdf", ".html", ".csv")


def run_command(options: Namespace) -> None:
    scenario, path = scenario_and_path(options)
    outcome = run_plan(plan_run(scenario), path, progress=True, check=options.check)
    found = run_findings(outcome.variables, outcome.attributes)
    if options.json:
        verdicts = _verdicts(found, outcome.attributes)
        print_json({"file": path, **plain_summary(outcome.variables), **verdicts})
    else:
        _print_findings(found)
        print_written(path)


def compare_command(options: Namespace) -> None:
    names = [options.scenario, *options.others]
    scenarios = [chosen_scenario(Namespace(**vars(options) | {"scenario": n})) for n in names]
    inputs = [path for scenario in scenarios for path in scenario.inputs]
    path = _checked_path(options, joint_name(scenarios), inputs)
    result = kdiffuse.compare(
        scenarios if options.others else scenarios[0],
        check=options.check,
        crowding=options.crowding,
    )
    _finish_runs(options, result, path)


def explain_command(options: Namespace) -> None:
    scenario, path = scenario_and_path(options)
    _finish_runs(options, kdiffuse.explain(scenario), path)


def _finish_runs(options: Namespace, result: Any, path: Path) -> None:
    data: dict[str, Any] = {"runs": {n: plain_summary(run) for n, run in each_run(result).items()}}
    for name in result.keys() & {"matching_leak_shift", "matching_leak_reversal"}:
        data[name] = {at: plain_number(value) for at, value in result[name].to_series().items()}
    for name in result.keys() & {"critical_density", "critical_share", "free_share"}:
        data[name] = plain_number(result[name].item())
    if "scenario" in result.dims:
        data["differing_keys"] = differing_keys(result)
    finish(options, result, path, data, is_saved=False)


def scenario_and_path(options: Namespace) -> tuple[Scenario, Path]:
    scenario, data = chosen_scenario(options), getattr(options, "data", [])
    return scenario, _checked_path(options, scenario.name, [*scenario.inputs, *map(Path, data)])


def _checked_path(options: Namespace, name: str, inputs: list[Path]) -> Path:
    if options.output and options.output.suffix.lower() in _NOT_NETCDF:
        raise InputError(
            f"-o {options.output}: this command writes NetCDF, so name a .nc file. Then use "
            "'kdiffuse plot', 'report' or 'export' on it."
        )
    default = name + ("" if options.command == "run" else f"-{options.command}") + ".nc"
    beside = {"run": [], "fit": [".png", ".toml"]}.get(options.command, [".png"])
    path = output_path(options.output, default, inputs, beside)
    if beside:
        _loading_matplotlib()
    return path


@cache
def _loading_matplotlib() -> Thread:
    """While this process would only wait for its workers."""
    thread = Thread(target=import_module, args=["matplotlib.figure"])
    thread.start()
    return thread


def finish(
    options: Namespace, result: Any, path: Path, data: dict[str, Any], *, is_saved: bool = True
) -> None:
    figure = path.with_suffix(".png")
    with ThreadPoolExecutor(1) as beside:
        saving = None if is_saved else beside.submit(kdiffuse.save_result, result, path)
        try:
            _loading_matplotlib().join()
            kdiffuse.plot(result, figure)
            found = findings(result)
        finally:
            if saving:
                saving.result()
    if options.json:
        print_json({"file": path, "figure": figure, **data, **_verdicts(found, result.attrs)})
        return
    _print_findings(found)
    print_written(path, figure)


def _print_findings(found: Findings) -> None:
    if found.table:
        print_table(found.table)
        print()
    print("\n".join(found.printed))


def _verdicts(found: Findings, attributes: dict[Any, Any]) -> dict[str, Any]:
    verdicts: dict[str, Any] = {"findings": found.printed, "cautions": found.cautions}
    if "check_holds" in attributes:
        verdicts["check_holds"] = bool(attributes["check_holds"])
    return verdicts
