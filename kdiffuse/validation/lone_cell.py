"""K beside a cell in open tissue, against closed forms of diffusion."""

from typing import Any

import xarray as xr

from kdiffuse.validation.targets import Protocol, Suite

GAP = 0.03  # µm
_DEEP = {"depth": 1e4, "slice_thickness": 2e4}
LINE = {"model": "axon", "length": 2000, "diameter": 1, "g_leak": 0}
# A passive soma of the area of a sphere of radius 8 µm. Its axon is a stub, as the near
# field of a long one would carry some of the soma's K away.
SPHERE = {"model": "mossy_fiber", "soma_diameter": 16, "boutons": 1, "terminal_shaft": False}
SPHERE |= {"shaft_length": 1, "bouton_length": 1, "bouton_diameter": 0.2}
SPHERE |= {"g_na": 0, "soma_g_na": 0, "g_k": 0}


def leaking(
    cell: dict[str, Any], part: str, flux: float, tissue: dict[str, float], **run: float
) -> Protocol:
    """`flux` is the mM µm/ms of K, traded for Na, that this part's membrane gives off."""
    source = {"where": part, "start": 0, "duration": run["duration"], "radius": 0}
    return {
        "cell": cell,
        "tissue": tissue,
        "ions": {"periaxonal_width": GAP},
        "glia": {"scale": 0},
        "pump": {"frozen": True},
        "source": [source | {"rate": 1000 * flux / GAP, "counter_ion": "Na"}],
        "run": run | {"max_segment_length": 200},
        "record": {"locations": [f"{part}(0.5)"], "interval": run["slow_step"]},
    }, {}


SECOND = {"duration": 1000, "dt": 0.025, "slow_step": 1}
HALF_MINUTE = {"duration": 30_000, "dt": 1, "slow_step": 10}
PROTOCOLS = {
    "line": leaking(LINE, "axon", 1e-3, _DEEP, **SECOND),
    "sphere": leaking(SPHERE, "soma", 1e-3, _DEEP, **SECOND),
    "alone": leaking(SPHERE, "soma", 1e-4, {"cell_density": 0}, **HALF_MINUTE),
    "crowded": leaking(SPHERE, "soma", 1e-4, {"cell_density": 1e4}, **HALF_MINUTE),
}


def rise(run: xr.Dataset, at: float) -> float:
    """µM of K beside the membrane."""
    k = run["concentration"].sel(ion="K", compartment="periaxonal").isel(location=0)
    return 1000 * float(k.sel(time=at) - k[0])


def added_rise(run: xr.Dataset, alone: xr.Dataset, at: float) -> float:
    return rise(run, at) - rise(alone, at)


SUITE = Suite(PROTOCOLS, traces=("concentration",), measures=[rise, added_rise], figures={})
