"""The commands that simulate many values of some keys."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import kdiffuse
from kdiffuse._util.errors import InputError
from kdiffuse.analysis.access import plain_number
from kdiffuse.cli.common import print_written
from kdiffuse.cli.simulating import finish, scenario_and_path
from kdiffuse.io.units import unit_of
from kdiffuse.reporting.export import estimate_tables, records
from kdiffuse.reporting.text.sweeps import sweep_points
from kdiffuse.scenario.overrides import parse_assignment
from kdiffuse.scenario.schema import Scenario


def sweep_command(options: Namespace) -> int:
    scenario, path = scenario_and_path(options)
    result = kdiffuse.sweep(
        scenario,
        _named(options.vary, "--vary"),
        jobs=options.jobs,
        scheduler=options.scheduler,
        traces=options.traces,
        check=options.check,
        output=path,
    )
    finish(options, result, path, {"points": sweep_points(result)} | _status(result))
    return int((result["status"] != "ok").all())


def threshold_command(options: Namespace) -> int:
    scenario, path = scenario_and_path(options)
    result = kdiffuse.threshold(
        scenario,
        _named(options.vary, "--vary"),
        outcome=options.outcome,
        scan=options.scan,
        tolerance=options.tolerance,
        jobs=options.jobs,
        output=path,
    )
    data = {name: plain_number(result[name].item()) for name in ("threshold", "threshold_below")}
    data["unit"] = unit_of(result["threshold"]) or "1"
    finish(options, result, path, data | {"points": sweep_points(result)})
    return int("status" in result and (result["status"] != "ok").all())


def recruit_command(options: Namespace) -> None:
    scenario, path = scenario_and_path(options)
    result = kdiffuse.recruit(
        scenario,
        stimulus=options.stimulus,
        tolerance=options.tolerance,
        jobs=options.jobs,
        scheduler=options.scheduler,
        output=path,
    )
    data = {name: records(table) for name, table in estimate_tables(result).items()}
    finish(options, result, path, {"unit": unit_of(result["threshold"]) or "1", **data})


def excitability_command(options: Namespace) -> None:
    scenario, path = scenario_and_path(options)
    baths: dict[str, Any] = {}
    if (levels := options.bath_k) is not None:
        baths["bath_k"] = [] if levels.strip().lower() == "none" else levels.split(",")
    result = kdiffuse.excitability(scenario, output=path, **baths)
    data = {name: plain_number(own.item()) for name, own in result.items() if not own.ndim}
    tables = {name: records(table) for name, table in estimate_tables(result).items()}
    finish(options, result, path, {str(name): value for name, value in (data | tables).items()})


def fit_command(options: Namespace) -> None:
    scenario, path = scenario_and_path(options)
    fitted = path.with_suffix(".toml")
    result = kdiffuse.fit(
        scenario,
        _named(options.free, "--free"),
        data=options.data,
        targets=_named(options.target, "--target"),
        measure=[name for names in options.measure for name in names.split(",")],
        stimulus=options.stimulus,
        drift=options.drift,
        absolute=options.absolute,
        location=options.location,
        soma=options.soma,
        axon=options.axon,
        sweep=options.sweep,
        between=options.between,
        time_unit=options.time_unit,
        select=_named(options.select, "--select"),
        max_runs=options.max_runs,
        **_estimating(options, scenario, path),
    )
    tables = estimate_tables(result)
    data = {name: records(table) for name, table in tables.items() if name != "spikes"}
    finish(options, result, path, {"scenario": fitted} | data | _status(result))
    if not options.json:
        print_written(fitted)


def ensemble_command(options: Namespace) -> int:
    scenario, path = scenario_and_path(options)
    result = kdiffuse.ensemble(
        scenario,
        _named(options.vary, "--vary"),
        samples=options.samples,
        **_estimating(options, scenario, path),
    )
    data = {name: records(table) for name, table in estimate_tables(result).items()}
    finish(options, result, path, data | _status(result))
    return int((result["status"] != "ok").all())


def _estimating(options: Namespace, scenario: Scenario, path: Path) -> dict[str, Any]:
    set_keys = [parse_assignment(text)[0].lower() for text in options.set]
    engine_named = "run.engine" in set_keys or options.fast
    return {
        "overrides": {"run.engine": scenario.run.engine} if engine_named else None,
        "seed": options.seed,
        "confirm": not options.no_confirm,
        "jobs": options.jobs,
        "scheduler": options.scheduler,
        "output": path,
    }


def _status(result: Any) -> dict[str, Any]:
    flags = [name for name in ("check_holds", "describes_data") if name in result.attrs]
    reused = {"reused_points": result.encoding["reused_points"]}
    return {name: bool(result.attrs[name]) for name in flags} | reused


def _named(texts: list[str], flag: str) -> dict[str, str]:
    named = dict(parse_assignment(text, flag) for text in texts)
    if len(named) < len(texts):
        raise InputError(f"{flag}: a name is given twice. Give all its values in one place.")
    return named
