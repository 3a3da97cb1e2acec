"""Scenarios of formats 1 to 3 state the astrocyte and the space that they had."""

import shutil
import tomllib

import netCDF4
import numpy as np
import pytest
from support import ROOT, run

import kdiffuse
from kdiffuse import InputError, load_scenario
from kdiffuse.engine.planning import plan_run
from kdiffuse.scenario.upgrading import upgraded

FIXTURES = ROOT / "tests" / "fixtures"
HALNES = {"volume_fraction": 0.4, "surface": 8, "g_k": 16.96, "leak_share": 0, "g_na": 1}
HALNES |= {"g_cl": 0.5, "pump_maximum": 1.115, "q10": 1}


def written(tmp_path, text, name="old.toml"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_fixture_owes_nothing_about_its_glia_or_space_to_a_default(version):
    data = upgraded(tomllib.loads((FIXTURES / f"format-{version}.toml").read_text()))
    assert HALNES.items() <= data["glia"].items()
    assert ("tissue" in data) != ({"active_fraction", "bath_exchange_time"} <= data["ions"].keys())
    for suffix in "nc", "toml":
        glia = load_scenario(FIXTURES / f"format-{version}.{suffix}").glia
        assert HALNES.items() <= glia.model_dump().items()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_fixture_s_glia_run_as_they_did(version):
    path = FIXTURES / f"format-{version}.nc"
    then, now = kdiffuse.open_result(path), run(load_scenario(path, trust_code=True))
    then, now = (r["concentration"].sel(compartment="glia", ion="K") for r in (then, now))
    np.testing.assert_allclose(now[0], then[0], rtol=1e-6)
    if version == 3:  # its soma was held at the bath's K, which was a fault
        then, now = then.drop_sel(location="soma"), now.drop_sel(location="soma")
    np.testing.assert_allclose(now[-1] - now[0], then[-1] - then[0], rtol=0.05, atol=2e-5)


def test_the_old_glia_follow_the_extracellular_fraction(tmp_path):
    text = 'format_version = 3\n[cell]\nmodel = "axon"\n[tissue]\nvolume_fraction = "12%"\n'
    glia = load_scenario(written(tmp_path, text + "bundle_radius = 5")).glia
    assert (glia.volume_fraction, glia.surface) == pytest.approx((0.24, 4.8))


@pytest.mark.parametrize(
    ("tables", "sheath"),
    [
        ('model = "axon"', (0.1, 750)),
        ('model = "C-fiber"', (1, 290)),
        ('model = "axon"\n[[fiber]]\ncount = 3', (1, 750)),
        ('model = "axon"\n[ions]\nactive_fraction = 0.3', (0.3, 750)),
    ],
)
def test_a_short_old_scenario_gets_the_sheath_of_its_time(tmp_path, tables, sheath):
    base = written(tmp_path, f"[cell]\n{tables}", "base.toml")
    ions = load_scenario(written(tmp_path, f'format_version = 2\nextends = "{base.name}"')).ions
    assert (ions.active_fraction, ions.bath_exchange_time) == sheath


def test_an_old_cable_keeps_its_even_segments_and_slices(tmp_path):
    """A fiftieth of the length constant at 100 Hz is 5.64 µm, so 300 µm take 55 segments."""
    cable = '[cell]\nmodel = "axon"\nlength = 300\ndiameter = 1\n[tissue]\nbundle_radius = 5\n'
    cable += '[[stimulus]]\namplitude = 2\n[[source]]\nwhere = "axon@100:120"\n'
    then, now = (
        plan_run(load_scenario(written(tmp_path, f"format_version = {version}\n{cable}"))).model
        for version in (3, 4)
    )
    assert then.mesh.length == pytest.approx([300 / 55] * 55)
    assert then.ions.bundle.slice_edges == pytest.approx([0, 100, 200, 300], abs=3)
    assert now.mesh.length.min() < 1 and now.ions.bundle.slice_edges.size > 30


def test_a_scenario_of_today_is_left_alone():
    data = {"cell": {"model": "axon"}}
    assert upgraded(data) == upgraded(data | {"format_version": 4}) == data


def test_an_old_result_whose_glia_had_no_sound_rest_still_opens(tmp_path):
    path = shutil.copy(FIXTURES / "format-1.nc", tmp_path / "old.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.scenario = file.scenario.replace("reference_k = 4.6", "reference_k = 0.5")
    assert load_scenario(path).ions.reference_k == 0.5
    assert "Ion budget" in kdiffuse.report(path, tmp_path / "old.html").read_text()
    with pytest.raises(InputError, match="sound rest"):
        run(path)


def test_a_bundle_of_format_3_goes_on_with_the_k_of_its_rings():
    start = {"run.start": FIXTURES / "format-3.nc", "run.duration": 2}
    then, now = kdiffuse.open_result(start["run.start"]), run(FIXTURES / "format-3.toml", start)
    then, now = (r["concentration"].sel(location="bouton1") for r in (then, now))
    np.testing.assert_allclose(now[0], then[-1], rtol=1e-6)
    with pytest.raises(InputError, match="another space"):
        run(FIXTURES / "format-3.toml", start | {"tissue.rings": 2})
