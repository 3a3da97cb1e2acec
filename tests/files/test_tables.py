import numpy as np
import pytest

from kdiffuse import InputError
from kdiffuse.files.spike_times import read_amplitude_table, read_spike_times
from kdiffuse.files.text import read_text

TABLE = "time (µs),amplitude\n1500.5,-1.25\n250000,-2.5\n"


def saved(tmp_path, content, encoding="utf-8", name="table.csv"):
    path = tmp_path / name
    path.write_bytes(content.encode(encoding))
    return path


def times(tmp_path, content, unit=None):
    return read_spike_times(saved(tmp_path, content), unit=unit, remedy="Say it.").tolist()


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        *((TABLE, code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *((TABLE.replace("\n", end), "utf-8") for end in ("\r\n", "\r", "\n\n", "\n,\n")),
        *((TABLE.replace(",", mark), "utf-8") for mark in (";", "\t", " , ", "   ")),
        *((TABLE.replace("µ", mu), "utf-8") for mu in ("μ", "u")),
        (TABLE.replace("-", "−"), "utf-8"),
        (TABLE.upper(), "utf-8"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        ('time (us),amplitude\n"1500,5","-1,25"\n250000,"-2,5"', "utf-8"),
        ('time (us),amplitude\n"1,500.5",-1.25\n"250,000",-2.5', "utf-8"),
        ("time (us);amplitude\n1.500,5;-1,25\n250.000;-2,5", "utf-8"),
        ("Cell 3, spike times in a slice\n2026-01-05\n\n" + TABLE, "utf-8"),
        ("sep=;\n" + TABLE.replace(",", ";"), "utf-8"),
        ("time,amplitude\nus,pA\n1500.5,-1.25\n250000,-2.5", "utf-8"),
        ("time,amplitude\n1500.5 µs,-1.25 pA\n250000 µs,-2.5 pA", "utf-8"),
        ("note,Amplitude,time_us\nb,-2.5,250000\na,-1.25,1500.5", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content, encoding):
    found = read_amplitude_table(saved(tmp_path, content, encoding), unit=None, location=None)
    np.testing.assert_allclose(found, [[1.5005, 250], [-1.25, -2.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time_ms,amplitude\n1,2\n3,\n5,6", "line 3: column 'amplitude' is empty"),
        ("time_ms,amplitude\n1,2\n3,n/a", "line 3: .*'n/a', which is not a number"),
        ("time_ms,amplitude\n1O,2\n3,4", "line 2: .*'1O'"),
        ("time_ms,amplitude\n1,2\n3,nan", "line 3"),
        ("time_ms,amplitude\n#N/A,2\n3,4", "line 2: .*'#N/A'"),
        ("time_ms,amplitude\n1,2\n#DIV/0!,4", "line 3"),
        ("time,amplitude\n1 ms,2\n3 s,4", "line 2: .*'1 ms'"),
        ("time_ms,amplitude\n1 s,2\n3 s,4", "unit of its times cannot be told"),
        ("time,amplitude\n1,2\n3,4", "unit of its times cannot be told.*--time-unit"),
        ("time_ms;amplitude\n1,500;2\n2,500;4", "line 2: '1,500' could be 1500 or 1.500"),
        ("time_ms,amplitude\n1,5,2,5\n3,5,4,5", "line 2: 4 cells"),
        ("time_ms,a,b\n1,2,3\n4,5,6", "which column holds the amplitudes"),
        ("location,time_ms,amplitude\nsoma,1,2\naxon,1,2", "--location"),
        ("time_ms,amplitude\n", "no numbers"),
    ],
)
def test_a_faulty_table_is_refused_with_its_file_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_amplitude_table(saved(tmp_path, content), unit=None, location=None)


def test_spike_times_are_sorted_and_converted(tmp_path):
    assert times(tmp_path, "# time (s)\n0.3\n0.1\n0.2\n") == [100, 200, 300]
    assert times(tmp_path, "time (s)\n0,3\n0,1\n") == [100, 300]
    assert times(tmp_path, "0.3 sec\n0.1 sec\n") == [100, 300]
    assert times(tmp_path, "30, 10, 20", unit="ms") == [10, 20, 30]


def test_a_unit_that_contradicts_the_header_is_refused(tmp_path):
    with pytest.raises(InputError, match="header says the times are in s"):
        times(tmp_path, "time (s)\n1\n2\n", unit="ms")


def test_commas_without_a_header_are_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match="several columns or a decimal comma"):
        times(tmp_path, "100,5\n200,5\n", unit="ms")


def test_an_atf_waveform_gives_the_onsets_of_its_pulses(tmp_path):
    wave = np.random.default_rng(0).normal(0, 20, 400)
    wave[100:105] += 2000
    wave[300:305] += 2000
    head = 'ATF\t1.0\n2\t2\n"AcquisitionMode=Episodic Stimulation"\n"Comment="\n'
    head += '"Time (s)"\t"Trace #1 (pA)"\n'
    rows = "".join(f"{index / 1e4}\t{value}\n" for index, value in enumerate(wave))
    assert times(tmp_path, head + rows) == [10, 30]
    with pytest.raises(InputError, match="line 406"):
        times(tmp_path, head + rows + "0.04\tx\n")


def test_binary_and_oversized_files_are_refused(tmp_path):
    path = tmp_path / "book.xlsx"
    path.write_bytes(b"PK\x03\x04" + bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        read_text(path, what="table", limit=1000)
    with pytest.raises(InputError, match="can be up to"):
        read_text(path, what="table", limit=100)
