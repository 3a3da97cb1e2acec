"""The cell models, each of which is a form of the table [cell]."""

from typing import TYPE_CHECKING

from kdiffuse._util.lazy import lazy_names

if TYPE_CHECKING:
    from kdiffuse.cells.axon import Axon
    from kdiffuse.cells.c_fiber import CFiber
    from kdiffuse.cells.mossy_fiber import MossyFiber
    from kdiffuse.cells.myelinated import Myelinated
    from kdiffuse.cells.neuropil import Neuropil
    from kdiffuse.cells.pv_interneuron import PVInterneuron
    from kdiffuse.cells.scripted import ScriptedCell
    from kdiffuse.cells.thin_axon import ThinAxon

__all__ = [
    "Axon",
    "CFiber",
    "MossyFiber",
    "Myelinated",
    "Neuropil",
    "PVInterneuron",
    "ScriptedCell",
    "ThinAxon",
]

HOMES = {
    "MossyFiber": "mossy_fiber",
    "PVInterneuron": "pv_interneuron",
    "Axon": "axon",
    "ThinAxon": "thin_axon",
    "CFiber": "c_fiber",
    "Myelinated": "myelinated",
    "Neuropil": "neuropil",
    "ScriptedCell": "scripted",
}
__getattr__ = lazy_names(__name__, HOMES)
