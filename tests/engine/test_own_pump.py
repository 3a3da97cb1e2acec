"""A cell's own Na/K pump. The references are its law in closed form, and conservation."""

import numpy as np
import pytest
from support import run

from kdiffuse import InputError
from kdiffuse.physics.balance import balance_rest
from kdiffuse.physics.constants import FARADAY

PUMP = """
NEURON { SUFFIX mine  USEION na READ nai WRITE ina  USEION k READ ko WRITE ik  RANGE half, most }
PARAMETER { half = 20 (mM)  most = 0.02 (mA/cm2)  k_ions = 2 }
ASSIGNED { nai ko ina ik }
BREAKPOINT {
    ina = 3*most*nai/(nai + half)*ko/(ko + 1)
    ik = -k_ions*ina/3
}
"""


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    (file := tmp_path_factory.mktemp("pump") / "mine.mod").write_text(PUMP)
    return {
        "cell": {"model": "axon", "length": 40, "diameter": 0.3, "e_k": -77, "temperature": 10},
        "channel": [{"name": "hh"}, {"file": str(file)}],
        "pump": {"mechanism": "mine"},
        "stimulus": [{"start": 10, "count": 3, "frequency": 60, "amplitude": 0.03, "width": 1}],
        "record": {"locations": ["axon"], "interval": 0.5},
        "run": {"duration": 60},
    }


def law(result):
    """µA/cm²."""
    c = result["concentration"].isel(location=0)
    na, k = c.sel(ion="Na", compartment="axoplasm"), c.sel(ion="K", compartment="periaxonal")
    return (20 * na / (na + 20) * k / (k + 1)).values


@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_it_is_the_pump_at_rest_in_the_traces_and_in_the_budget(cell, engine):
    result = run(cell, {"run.engine": engine})
    current, expected = result["pump_current"].values[:, 0], law(result)
    assert expected.max() > 1.03 * expected[0]
    np.testing.assert_allclose(current, expected, rtol=0.01)
    np.testing.assert_allclose(result["segment_pump"], expected[0], rtol=1e-6)
    before = result["concentration"].sel(time=slice(0, 9))
    np.testing.assert_allclose(before[-1], before[0], rtol=1e-6)
    cycles = 10 * np.trapezoid(expected, result["time"]) * result["segment_area"].sum() / FARADAY
    assert float(result["atp"][-1, 0]) == pytest.approx(float(cycles), rel=0.005)
    pumped = result["budget"].sel(process="pump", compartment="axoplasm", ion=["K", "Na"])[-1]
    np.testing.assert_allclose(pumped, float(cycles) * np.array([2, -3]), rtol=0.005)
    assert abs(result["budget_residual"]).max() < 1e-6


@pytest.mark.parametrize("engine", ["neuron", "fast"])
@pytest.mark.usefixtures("unchecked")
def test_it_is_scaled_and_frozen_like_ours(cell, engine):
    halved = {"schedule": [{"at": 30, "pump_scale": 0.5, "wash_time": 0}], "run.engine": engine}
    result = run(cell, halved | {"region": [{"where": "axon", "pump_scale": 0.8}]})
    share = result["pump_current"].values[:, 0] / law(result)
    np.testing.assert_allclose(share, np.where(result["time"] > 30, 0.4, 0.8), rtol=0.01)
    frozen = run(cell, {"pump.frozen": True, "run.engine": engine})
    np.testing.assert_allclose(frozen["pump_current"], law(frozen)[0], rtol=1e-6)


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_pacemaker_with_it_keeps_its_sodium(cell, tmp_path):
    script = "create soma\nsoma { L = diam = 20  insert hh  el_hh = -5 }\n"
    (tmp_path / "cell.hoc").write_text(script)
    own = {"model": "neuron", "script": str(tmp_path / "cell.hoc"), "axon": []}
    pump = cell["channel"][1] | {"set": {"most": 0.002}}
    still = {"ions": {"clamp": ["K.periaxonal", "Na.periaxonal"]}, "run": {"duration": 300}}
    result = run({"cell": own, "channel": [pump], "pump": cell["pump"]} | still)
    na = result["budget"].sel(ion="Na", compartment="axoplasm")
    first, last = result["spike_time"][0].dropna("spike").values[[0, -1]]
    moved = na.interp(time=last) - na.interp(time=first)  # over whole cycles
    assert result["regime"] == "pacemaking"
    assert abs(moved.sum()) < 0.2 * abs(moved.sel(process="pump"))


@pytest.mark.usefixtures("unchecked")
def test_ours_stays_where_the_cell_lacks_its_own(cell):
    mossy = {"cell": {"model": "mossy_fiber", "boutons": 1}, "run": {"duration": 5}}
    own = {"channel": [cell["channel"][1] | {"where": "bouton1", "set": {"most": 0.001}}]}
    mixed = run(mossy | own | {"pump": cell["pump"]}, {"record.locations": ["bouton1"]})
    is_own = np.isclose(mixed["segment_pump"], law(mixed)[0] / 20, rtol=1e-6)
    assert 0 < is_own.sum() < is_own.size / 2 and mixed["segment_pump"].min() > 0
    assert mixed["segment_transport"][~is_own].max() < 1e-9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pump.mechanism": "myne"}, "'myne' is not in this cell. Did you mean 'mine'"),
        ({"channel.1.set": {"k_ions": 3}}, "not three Na out for two K in"),
        ({"pump.mechanism": "hh"}, "pump.mechanism: .* hh"),
        ({"channel.1.frozen": True}, "Freeze it with pump.frozen"),
    ],
)
def test_what_is_no_pump_is_refused(cell, changes, words):
    with pytest.raises(InputError, match=words):
        run(cell, changes)


@pytest.mark.parametrize("may_grow", [True, False])
def test_the_leaks_return_what_it_moves(may_grow):
    drive, passed = np.array([[20.0], [-120], [0]]), np.array([[1e-3], [-2e-3], [0]])
    given = {"cl_fraction": 0, "may_grow": may_grow, "own_pump": np.array([2e-3])}
    found = balance_rest(drive, passed, np.array([1e-4]), np.array([0.0]), **given)
    exact = np.array([3e-3 / 20, 4e-3 / 120])
    np.testing.assert_allclose(found.leak[:2, 0], exact if may_grow else 1e-4 * exact / exact.sum())
    through_all = passed + found.leak * drive + found.transport + 2e-3 * np.array([[-2], [3], [0]])
    np.testing.assert_allclose(through_all, 0, atol=1e-15)
