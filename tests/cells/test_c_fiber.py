"""The C-fiber, against a separate implementation of the equations of Tigerholm et al. 2014."""

import numpy as np
import pytest
from support import run

import kdiffuse
from kdiffuse.engine.user_code import code_of
from kdiffuse.physics.constants import thermal_voltage
from kdiffuse.validation import peripheral

SLOWING = "c-fiber-slowing"


def test_its_channels_are_compiled_only_for_a_cell_that_has_them():
    assert not code_of(kdiffuse.load_scenario("mossy-afterdischarge")).libraries
    borrowed = kdiffuse.load_scenario("squid-axon", {"channel.name": "kd_c_kna"})
    assert code_of(borrowed).libraries == code_of(kdiffuse.load_scenario(SLOWING)).libraries != ()


def test_it_rests_on_its_own_pump_and_conducts_in_neuron():
    one = {"stimulus.count": 1, "run.duration": 20, "run.method": "backward_euler"}
    result = run(SLOWING, one | {"run.engine": "neuron", "run.dt": 0.025})
    assert peripheral.drift(result.sel(time=slice(0, 9))) < 1e-6
    assert peripheral.leak(result, "Na") == pytest.approx(0.02058, rel=0.005)
    assert peripheral.leak(result, "K") == pytest.approx(0.04228, rel=0.005)
    assert result["conduction_velocity"] == pytest.approx(0.684, rel=0.005)
    assert peripheral.highest(result, "K", "periaxonal") == pytest.approx(11.95, abs=0.1)


def test_na_inside_half_opens_its_k_channel_at_38_7_mm():
    """Without that channel, the K leak that balances the pump takes on its conductance."""
    loaded = {"cell.e_na": thermal_voltage(37) * np.log(154 / 38.7), "cell.length": 50}
    loaded |= {"stimulus": [], "run.duration": 1, "run.engine": "neuron"}
    without, within = (
        peripheral.leak(run(SLOWING, loaded | {"cell.g_kna": g}), "K") for g in (0, 0.1)
    )
    assert without - within == pytest.approx(0.1 * 0.37 / 2, rel=0.001)


def test_a_fiber_that_conducts_from_above_minus_50_mv_is_not_blocked():
    pulse = {"stimulus.count": 1, "stimulus.start": 200, "run.duration": 230}
    result = run(SLOWING, pulse | {"cell.resting_potential": -49, "ions.mode": "fixed"})
    assert (result["regime"], result["arrived_count"]) == ("quiet", 1)


def test_it_slows_at_2_hz_because_na_builds_up():
    train = {"stimulus.count": 20, "run.duration": 9600}
    result, held = run(SLOWING, train), run(SLOWING, train | {"ions.clamp": "Na.axoplasm"})
    assert result["slowing"] == pytest.approx(9.4, abs=0.5)
    assert held["slowing"] < 0.5 * result["slowing"]
    assert peripheral.unaccounted(result) < 1e-10
