"""The user's own cell, which a hoc or Python script builds."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import field_validator, model_validator

from kdiffuse.cells.cell import MODEL, Cell, Default
from kdiffuse.scenario.keys import (
    Key,
    Names,
    OptionalFile,
    OptionalQuantity,
    Quantity,
    quantity,
    setting,
)

_VARIABLE = re.compile(r"[A-Za-z_]\w*(\[\d+\])*(\.[A-Za-z_]\w*(\[\d+\])*)*", re.ASCII)
_IONS = {"k": "K", "na": "Na", "cl": "Cl"}
NONE_OF_THEM = "other"


class ScriptedCell(Cell):
    """Your own NEURON cell. Its `nseg` stands unless `run.max_segment_length` is given."""

    read_later = ("call",)
    defaults: ClassVar = [
        # Tables that depend on dt would be built again at each change of step.
        Default("run", "quiet_step_factor", 1),
    ]

    model: Literal["neuron"] = setting("neuron", MODEL)
    script: OptionalFile = setting(
        None, "The hoc or Python file that builds the sections, relative to the scenario."
    )
    mechanisms: OptionalFile = setting(
        None, "The folder of its .mod files. Default: those beside the script, or in `directory`."
    )
    directory: OptionalFile = setting(
        None, "The folder that the script runs in, relative to the scenario. Default: its own."
    )
    variables: dict[str, bool | int | float | str] = setting(
        {}, "The script's variables, assigned after it has loaded. A Python `call` gets keywords."
    )
    call: Key[str | None, str | Callable[..., Any] | None] = setting(
        None,
        "A procedure, function, template or class of the script, called after that. In Python it "
        "may be a function, with no script.",
    )
    remove: Names = setting(
        [], "Mechanisms or procedures to take out, such as the model's own accumulation."
    )
    ion_aliases: dict[str, str] = setting(
        {},
        'The model\'s other names for K, Na and Cl, as in `{ nat = "Na", kf = "K" }`. `"other"` '
        "says that an ion is none of them. A NONSPECIFIC_CURRENT is named with its "
        "mechanism, as in `ik_axnode`.",
    )
    gap_width: OptionalQuantity = quantity(
        None,
        "µm",
        "Width of the gap under myelin that is made with `extracellular`. Default: as `xraxial` "
        "implies.",
        ge=0.001,
        le=1,
    )
    network: bool = setting(
        False,
        "Keep every cell that the script builds, at its own coordinates, with its connections and "
        "electrodes. The run starts as the script starts it, and takes the script's steps.",
    )
    synapses: Literal["keep", "off"] = setting("keep", "Whether the script's own synapses act.")
    balance_at: OptionalQuantity = quantity(
        None,
        "mV",
        "Size the pump with the cell held at this potential. Default: at rest, or for a pacemaker "
        "over its own cycles.",
        ge=-120,
        le=0,
    )
    soma: str | None = setting(
        None, "The soma's section, which also chooses among several cells. Default: found by name."
    )
    axon: list[str] | None = setting(
        None, "The axon's sections; `*` stands for any text. Default: found by name."
    )
    temperature: OptionalQuantity = quantity(
        None, "°C", "Sets RT/F and `celsius`. Default: the script's.", ge=0, le=45
    )
    build_time_limit: Quantity = quantity(
        60000, "ms", "The script is stopped if it takes longer than this.", gt=0, le=3.6e6
    )

    @field_validator("script", mode="before")
    @classmethod
    def _is_not_a_function(cls, given: Any) -> Any:
        if callable(given):
            raise ValueError("this is a file. Give a function as `call`, with no script.")
        return given

    @field_validator("variables", mode="before")
    @classmethod
    def _plain_values(cls, given: Any) -> dict[str, Any]:
        if not isinstance(given, dict):
            raise ValueError("this is a table, as in variables = { gkm = 0.001 }.")
        values: dict[str, Any] = {}
        for name, value in given.items():
            if isinstance(value, dict):  # as TOML reads syn.tau = 2
                values |= cls._plain_values({f"{name}.{k}": v for k, v in value.items()})
                continue
            if not _VARIABLE.fullmatch(str(name)):
                raise ValueError(f"'{name}' is not the name of a variable, such as gkm or syn.tau.")
            value = value.item() if getattr(value, "size", 0) == 1 else value
            if isinstance(value, str) and re.fullmatch(
                r"[-+]?(\d+\.?|\d*\.\d+)(e[-+]?\d+)?", value
            ):
                value = float(value)
            if not (
                isinstance(value, str) or (isinstance(value, int | float) and abs(value) < math.inf)
            ):
                raise ValueError(f"{name} = {value!r} must be a finite number, or text.")
            values[name] = value
        return values

    @field_validator("ion_aliases", mode="before")
    @classmethod
    def _known_ions(cls, given: Any) -> dict[str, str]:
        if not isinstance(given, dict):
            raise ValueError('this is a table, as in ion_aliases = { nat = "Na", kf = "K" }.')
        known = _IONS | {NONE_OF_THEM: NONE_OF_THEM}
        for name, ion in given.items():
            if name in _IONS or not re.fullmatch(r"[A-Za-z]\w*", str(name), re.ASCII):
                raise ValueError(f"'{name}' must name another ion, or a nonspecific current.")
            if str(ion).strip().lower() not in known:
                raise ValueError(f'{name} = {ion!r} must be "K", "Na", "Cl" or "other".')
        return {name: known[ion.strip().lower()] for name, ion in given.items()}

    @property
    def aliases(self) -> dict[str, str]:
        """Those of `ion_aliases` that are K, Na or Cl."""
        return {name: ion for name, ion in self.ion_aliases.items() if ion != NONE_OF_THEM}

    @model_validator(mode="after")
    def _has_a_builder(self) -> "ScriptedCell":
        if not (self.script or self.call):
            raise ValueError(
                'give script = "FILE", the hoc or Python file that builds the cell. In Python, '
                "`call` may be a function in its place."
            )
        return self

    def own_defaults(self) -> list[Default]:
        return [*self.defaults, *[Default("run", "start", "script")] * self.network]

    def described(self) -> tuple[str, str]:
        builder = f"script {Path(self.script).name}" if self.script else f"function {self.call}"
        return f"that built by the {builder}", "its own channels"
