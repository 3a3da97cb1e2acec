import shutil
import signal
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import BRIEF, DEMO, ROOT, assert_as_stored, flags, run, start, wait_until

import kdiffuse
from kdiffuse import InputError
from kdiffuse.io.units import unit_of

FIXTURES = ROOT / "tests" / "fixtures"
INTERFACE = {
    "v": ("time location", "mV"),
    "concentration": ("time location ion compartment", "mmol/L"),
    "reversal_potential": ("time location ion", "mV"),
    "pump_current": ("time location", "µA/cm²"),
    "gate": ("time location gate_name", "1"),
    "volume": ("location compartment", "µm³"),
    "spike_time": ("location spike", "ms"),
    "spike_peak": ("location spike", "mV"),
    "spike_half_width": ("location spike", "ms"),
    "spike_max_dvdt": ("location spike", "mV/ms"),
    "stimulus_time": ("pulse", "ms"),
}


@pytest.mark.parametrize("mode", ["fixed", "dynamic"])
def test_a_streamed_file_has_the_documented_layout_in_plain_xarray(tmp_path, mode):
    changes = BRIEF | {"ions.mode": mode}
    run(DEMO, changes, output=tmp_path / "a.nc").close()
    stored = xr.load_dataset(tmp_path / "a.nc")
    for name, (dims, unit) in INTERFACE.items():
        assert (" ".join(stored[name].dims), stored[name].units) == (dims, unit)
    assert all({"units", "long_name"} <= v.attrs.keys() for v in stored.variables.values())
    assert stored["time"].dtype == float
    assert_as_stored(stored, run(DEMO, changes))


def test_a_comparison_survives_saving(demo, tmp_path):
    part = demo.isel(time=slice(0, 2000))
    kdiffuse.save_result(part, tmp_path / "a.nc")
    assert_as_stored(kdiffuse.open_result(tmp_path / "a.nc"), part)
    assert (tmp_path / "a.nc").stat().st_size < part.nbytes / 8


def test_a_file_can_be_opened_again_while_it_is_open(brief, tmp_path):
    """HDF5 ends the process if the file holds variable-length strings."""
    kdiffuse.save_result(brief, tmp_path / "saved.nc")
    run(DEMO, BRIEF, output=tmp_path / "streamed.nc").close()
    script = """
import xarray as xr
for name in "saved.nc", "streamed.nc":
    held = xr.open_dataset(name)
    print(*(xr.load_dataset(name)["regime"].item() for _ in range(5)))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["quiet"] * 10


def test_spike_features_do_not_depend_on_the_recording_interval(brief):
    coarse = run(DEMO, BRIEF | {"record.interval": 20})
    for name in "spike_time", "spike_peak", "spike_half_width", "spike_max_dvdt":
        np.testing.assert_allclose(coarse[name], brief[name], rtol=1e-9)


def test_a_result_runs_again_without_its_morphology_file(swc, tmp_path):
    changes = {"cell.morphology": str(swc), "stimulus.count": 2, "run.duration": 130}
    first = run("pv-100hz", changes, output=tmp_path / "a.nc")
    swc.unlink()
    np.testing.assert_array_equal(run(tmp_path / "a.nc")["spike_time"], first["spike_time"])


def test_ctrl_c_leaves_a_partial_result_and_the_earlier_file(tmp_path):
    (tmp_path / "a.nc").write_text("earlier")
    long = flags(BRIEF | {"run.duration": "30 min", "record.interval": 1})
    process = start("run", DEMO, *long, "-o", "a.nc", cwd=tmp_path)
    wait_until(lambda: any(path.stat().st_size > 1e5 for path in tmp_path.glob(".a.nc.*")))
    process.send_signal(signal.SIGINT)
    message = process.communicate()[1]
    assert process.returncode == 1
    assert "a.partial.nc" in message and "Traceback" not in message
    partial = kdiffuse.open_result(tmp_path / "a.partial.nc")
    assert partial.attrs["completion"] == "partial"
    assert np.isfinite(partial["v"]).all() and partial.sizes["time"] > 100
    assert (tmp_path / "a.nc").read_text() == "earlier"


def test_a_result_too_large_for_memory_is_refused_at_once():
    with pytest.raises(InputError, match=r"record\.interval: .* GB"):
        run(DEMO, {"run.duration": "10 min", "record.interval": 0.1})


def test_damaged_foreign_and_newer_files_each_get_their_message(tmp_path):
    whole = (FIXTURES / "format-1.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.nc").write_text("hello")
    xr.Dataset({"rain": 1}).to_netcdf(tmp_path / "foreign.nc")
    with netCDF4.Dataset(shutil.copy(FIXTURES / "format-1.nc", tmp_path / "newer.nc"), "a") as file:
        file.format_version = 99
    messages = {"cut": "truncated", "text": "not a NetCDF", "foreign": "not a kdiffuse result"}
    for name, message in (messages | {"newer": "version 99.*Upgrade"}).items():
        for read in kdiffuse.open_result, kdiffuse.load_scenario:
            with pytest.raises(InputError, match=f"{name}.nc: .*{message}"):
                read(tmp_path / f"{name}.nc")


def test_a_file_that_another_program_is_writing_is_said_to_be_in_use(tmp_path):
    path = shutil.copy(FIXTURES / "format-1.nc", tmp_path / "a.nc")
    script = "import netCDF4; held = netCDF4.Dataset('a.nc', 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        for read in kdiffuse.open_result, kdiffuse.load_scenario:
            with pytest.raises(InputError, match=r"a\.nc: .*in use by another program"):
                read(path)
        writer.communicate(b"\n")
    assert kdiffuse.open_result(path)["arrived_count"] == 2


def test_the_files_of_format_1_still_open_whole(tmp_path):
    """These fixtures are never made again: users hold files like them."""
    result = kdiffuse.open_result(FIXTURES / "format-1.nc")
    assert kdiffuse.analysis.summarize(result)["arrived_count"] == 2
    assert len(kdiffuse.analysis.spike_table(result, "soma")) == 2
    assert kdiffuse.plot(result).axes
    assert "Ion budget" in kdiffuse.report(result, tmp_path / "a.html").read_text()
    for stored in "format-1.nc", "format-1.toml":
        again = run(FIXTURES / stored)
        for name, then in result.variables.items():
            assert (again[name].dims, unit_of(again[name])) == (then.dims, unit_of(then)), name
        np.testing.assert_allclose(again["spike_time"], result["spike_time"], atol=0.05)
        np.testing.assert_allclose(again["concentration"], result["concentration"], rtol=0.01)


def test_the_files_of_format_2_still_open_whole(tmp_path):
    """These fixtures are never made again either."""
    result = kdiffuse.open_result(FIXTURES / "format-2.nc")
    assert kdiffuse.analysis.summarize(result)["arrived_count"] == 2
    assert "Ion budget" in kdiffuse.report(result, tmp_path / "a.html").read_text()
    for stored in "format-2.nc", "format-2.toml":
        again = run(kdiffuse.load_scenario(FIXTURES / stored, trust_code=True))
        for name, then in result.variables.items():
            assert (again[name].dims, unit_of(again[name])) == (then.dims, unit_of(then)), name
        np.testing.assert_allclose(again["spike_time"], result["spike_time"], atol=0.05)
    further = run(FIXTURES / "format-2.toml", {"run.start": FIXTURES / "format-2.nc"})
    np.testing.assert_allclose(further["v"][0], result["v"][-1], atol=1e-4)


def test_the_files_of_format_4_open_and_run_again():
    with kdiffuse.open_result(FIXTURES / "format-4.nc") as result:
        assert result.attrs["format_version"] == 4 and result["evoked_count"] == 2
        assert kdiffuse.load_scenario(result) == kdiffuse.load_scenario(FIXTURES / "format-4.toml")
        again = run(result)
        assert set(result.variables) <= set(again.variables)
        for name in "v", "concentration", "electrode_k":
            np.testing.assert_allclose(again[name], result[name], rtol=1e-5)


def test_the_files_of_format_3_still_open_whole(tmp_path):
    """Nor are these."""
    result = kdiffuse.open_result(FIXTURES / "format-3.nc")
    assert kdiffuse.analysis.summarize(result)["arrived_count"] == 2
    assert "Ion budget" in kdiffuse.report(result, tmp_path / "a.html").read_text()
    for stored in "format-3.nc", "format-3.toml":
        again = run(FIXTURES / stored)
        for name, then in result.variables.items():
            assert (again[name].dims, unit_of(again[name])) == (then.dims, unit_of(then)), name
        np.testing.assert_allclose(again["electrode_k"], result["electrode_k"], atol=1e-4)
    further = run(FIXTURES / "format-3.toml", {"run.start": FIXTURES / "format-3.nc"})
    for name in "v", "electrode_k":
        np.testing.assert_allclose(further[name][0], result[name][-1], atol=1e-4)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_old_file_opened_with_plain_xarray_gives_the_counts_that_it_stored(version):
    plain = xr.load_dataset(FIXTURES / f"format-{version}.nc")
    names, summary = set(plain.variables), kdiffuse.analysis.summarize(plain)
    for name in "regime", "evoked_count", "arrived_count", "ectopic_count":
        assert summary[name] == plain[name].item()
    assert kdiffuse.analysis.spike_table(plain)["evoked"].all()
    assert len(kdiffuse.analysis.follow_spikes(plain)) and set(plain.variables) == names
