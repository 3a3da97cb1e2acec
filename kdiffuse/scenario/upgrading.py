"""Gives a scenario of an earlier format the keys that it needs to mean what it meant then."""

from contextlib import suppress

from kdiffuse.cells.axon import Axon
from kdiffuse.io.stored import FORMAT_VERSION
from kdiffuse.scenario.glia_table import halnes_astrocyte
from kdiffuse.scenario.named_files import Data
from kdiffuse.scenario.stimulus_tables import unused_keys
from kdiffuse.scenario.units import parse_quantity


def upgraded(data: Data) -> Data:
    """The plain data without its `format_version`. Keys that it gives are kept as they are.

    Up to format 3, the astrocyte was always that of Halnes et al. 2013, sized by the extracellular
    space, and a cell with no [tissue] had a thin sheath. A lone fiber in [tissue] lay on the axis
    of a cylinder, and its sources filled only its periaxonal gap. A plain cable's segments, and a
    bundle's slices, did not follow the stimuli. The myelinated fiber was MRG, with steps of 5 µs.
    Under an electrode, a group's fibers all lay on the axis.
    """
    data = dict(data)
    if data.pop("format_version", FORMAT_VERSION) >= 4:
        return data
    implied: dict[str, Data] = {"glia": halnes_astrocyte(_extracellular_fraction(data))}
    if "tissue" not in data:
        implied["ions"] = _thin_sheath(data)
    elif isinstance(data["tissue"], dict) and "bundle_radius" not in data["tissue"]:
        implied["tissue"] = {"radius": 200}
        with suppress(KeyError, TypeError):  # there are none, or they are refused later
            data["source"] = [{"radius": 0} | source for source in data["source"]]
    elif _model(data) != "mossy_fiber" or "morphology" in data["cell"]:  # else one for each bouton
        implied["tissue"] = {"slice_length": 100}
    if _model(data) == "axon":
        with suppress(ValueError):  # a bad value is refused later
            cable = Axon.model_validate(data["cell"])
            implied["run"] = {"max_segment_length": cable.longest_segment()}
    if _model(data) == "myelinated":
        implied |= {"cell": {"kinetics": "mrg"}, "run": {"dt": 0.005}}
    with suppress(KeyError, TypeError, AttributeError):  # likewise
        data["electrode"] = [_without_usual_offset(each) for each in data["electrode"]]
    with suppress(KeyError, TypeError, AttributeError):  # likewise
        data["stimulus"] = [_without_unused_keys(each) for each in data["stimulus"]]
    with suppress(KeyError, TypeError):  # likewise
        on_the_axis = {"position": [0, 0]} if data["electrode"] else {}
        data["fiber"] = [on_the_axis | group for group in data["fiber"]]
    for name, keys in implied.items():
        if isinstance(given := data.get(name, {}), dict):  # or else it is refused later
            data[name] = keys | given
    if isinstance(run := data.get("run"), dict) and run.get("start") == "rest":
        data["run"] = run | {"start": "rest" if _has_new_bath(data) else "auto"}
    return data


def _without_unused_keys(stimulus: Data) -> Data:
    """They were ignored, and are now refused."""
    unused = unused_keys(stimulus)
    return {key: value for key, value in stimulus.items() if key not in unused}


def _has_new_bath(data: Data) -> bool:
    """Without one, the two starts are the same, and "auto" waits for a bath that is set later."""
    ions = data.get("ions")
    return isinstance(ions, dict) and ions.get("bath_k") not in (None, ions.get("reference_k"))


def _without_usual_offset(electrode: Data) -> Data:
    """An offset of 0 was written unasked, so it does not say where on a path the fiber starts."""
    return {key: value for key, value in electrode.items() if (key, value) != ("offset", 0)}


def _extracellular_fraction(data: Data) -> float:
    with suppress(KeyError, TypeError, ValueError):  # a bad value is refused later
        return parse_quantity(data["tissue"]["volume_fraction"], "")
    return 0.2


def _model(data: Data) -> str:
    cell = data.get("cell")
    model = str(cell.get("model")) if isinstance(cell, dict) else ""
    return model.strip().lower().replace("-", "_")


def _thin_sheath(data: Data) -> dict[str, float]:
    if _model(data) == "c_fiber":
        return {"active_fraction": 1, "bath_exchange_time": 290}
    return {"active_fraction": 1 if data.get("fiber") else 0.1, "bath_exchange_time": 750}
