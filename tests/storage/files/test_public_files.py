"""The public records give the answers in their README."""

import numpy as np
import pytest

from bumptest_common.errors import InputError
from storage.files import ReadOptions, read_file


def signals(file):
    return {signal["name"]: signal for signal in file.summary()["signals"]}


# The README gives means to three decimals.
@pytest.mark.parametrize(
    ("name", "signal", "unit", "count", "mean", "dt_s", "start"),
    [
        ("pi-fermenter.csv", "Top TIC PV", "", 5748, 46.416, 300, "2017-03-17T07:00:00+00:00"),
        ("pi-french.csv", "value", "", 4999, 27.749, 300, "2013-06-06T00:04:00"),
        ("campbell-toa5.dat", "AirTC_Avg", "Deg C", 1272, 3.225, 86400, "2014-11-02T00:00:00"),
        ("level-logger.csv", "Pressure", "cm", 5874, 1042.023, 720, "2015-08-18T08:15:48"),
    ],
)
def test_exports(data, name, signal, unit, count, mean, dt_s, start):
    file = read_file(data / "exports" / name)
    found = signals(file)[signal]
    assert (found["unit"], found["count"]) == (unit, count)
    assert found["mean"] == pytest.approx(mean, abs=5e-4)
    assert (file.summary()["dt"], file.summary()["start"]) == (dt_s, start)
    assert file.table([], [signal]).dt_s == dt_s


def test_bad_input_cells_are_counted_gaps(data):
    file = read_file(data / "exports/pi-fermenter.csv")
    assert signals(file)["Top TIC PV"]["bad"] == {"Bad Input": 13}
    column = file.table(["top tic out"], ["top tic pv"]).columns["Top TIC PV"]
    assert (len(column), np.isnan(column).sum()) == (5761, 13)


def test_campbell_over_range(data):
    for signal in signals(read_file(data / "exports/campbell-toa5.dat")).values():
        assert 7999 not in (signal["max"], -(signal["min"] or 0))


def test_wincc(data):
    file = read_file(data / "exports/wincc-long.csv")
    found = signals(file).values()
    assert [signal["rows"] for signal in found] == [439] * 9
    assert sum(signal["count"] for signal in found) == 3805  # The rows with Validity 1.
    assert (file.start.isoformat(), file.dt_s) == ("2025-11-10T00:00:57", 300)
    assert not any("--date-order" in warning for warning in file.warnings)


def test_labview(data):
    file = read_file(data / "exports/labview.lvm")
    assert file.units == {"Pressão ABS.": "MPa", "Temperatura": "°C", "Volume": "ml"}
    assert [signal["count"] for signal in signals(file).values()] == [9, 9, 9]


def test_bare_carriage_returns(data, values):
    plain = values(read_file(data / "plants/gas-furnace.csv"))
    assert values(read_file(data / "exports/gas-furnace-cr-line-ends.csv")) == plain
    assert len(plain["CO2"]) == 296


def test_no_time_column_asks_for_the_interval(data):
    file = read_file(data / "exports/pid-tuner-step.csv")
    with pytest.raises(InputError, match="--dt"):
        file.table(["CV"], ["PV"])
    assert file.table(["CV"], ["PV"], 0.1).columns["PV"][2] == 11.9


def test_snapshots_read_but_give_no_table(data):
    file = read_file(data / "exports/irregular-snapshots.csv")
    assert (file.summary()["rows"], file.dt_s) == (253, None)
    with pytest.raises(InputError, match=r"irregular.*days apart"):
        file.table(["FlowC1"], ["VapourPressure"])


@pytest.mark.parametrize(
    "name", ["hair-dryer", "heat-exchanger", "evaporator", "power-plant", "ethane-ethylene-column"]
)
def test_daisy_records_equal_numpys_reading(data, name):
    path = data / "plants" / f"{name}.dat"
    file = read_file(path, ReadOptions(dt=1228.8))
    table = file.table([], file.names)
    assert file.names == [str(number + 1) for number in range(len(file.names))]
    assert table.dt_s == 1228.8
    np.testing.assert_array_equal(np.transpose(list(table.columns.values())), np.loadtxt(path))


def test_equilibrium_table(data, values):
    columns = values(read_file(data / "plants/ethanol-water-equilibrium.csv"))
    assert [column[-1] for column in columns.values()] == [0.8943, 0.8943, 78.15]


def test_time_zero_twice_gives_the_value_before_the_step(data):
    table = read_file(data / "plants/tclab-step.csv").table(["Q1"], ["T1", "T2"])
    assert (table.dt_s, table.before, table.warnings) == (1, {"Q1": 0}, ())
    assert table.columns["Q1"].tolist() == [50] * 800


def test_a_step_that_was_not_recorded_is_not_invented(data):
    table = read_file(data / "plants/tclab-step-not-recorded.csv").table(["Q1"], ["T1"])
    assert (table.dt_s, table.before, set(table.columns["Q1"])) == (10, {}, {50})


@pytest.mark.parametrize("name", ["estimation", "validation"])
@pytest.mark.parametrize("options", [{}, {"time": "1"}])
def test_jittered_matrix_keeps_its_rows(data, name, options):
    from scipy.io import loadmat

    path = data / f"plants/tclab-prbs-{name}.mat"
    table = read_file(path, ReadOptions(**options)).table(["2", "3"], ["4", "5"])
    assert table.dt_s == 0.99
    matrix = np.transpose(list(table.columns.values()))
    np.testing.assert_array_equal(matrix, loadmat(path)["data"][:, 1:])


def test_tank(data):
    file = read_file(data / "plants/tank-level-step.mat")
    table = file.table(["PumpeRechts"], ["NiveauTank2"])
    assert (table.dt_s, table.first_time_s) == (0.01, pytest.approx(0.01))
    assert np.isfinite(table.columns["NiveauTank2"]).sum() == 53865


def test_units_on_the_fourth_line(data):
    assert read_file(data / "forms/four-heading-rows.csv").units["XI-103"] == "NRG/H"
    assert read_file(data / "records/fractionator.csv").units["TIC-2003"] == "DEG F"


FORMS = {
    "long-device-offset.csv": ("Tank1.Temp", "", 10),
    "influx-measurements.csv": ("temp", "", 10),
    "home-assistant-climate.csv": ("sensor.tank_temp", "", 60),
    "marker-999999999-run.csv": ("outlet", "", 10, 52, 71.51),
    "rockwell-trend.csv": ("TIC1.PV", "", 0.1),
    "graphtec-us.csv": ("CH2", "degC", 0.2),
    "excel-mangled-dates.csv": ("Temp", "", 1800),
    "twincat-scope.csv": ("Temp", "°C", 0.01),
    "yokogawa-recorder.txt": ("outlet", "°C", 10),
    "ignition-dataset.csv": ("Temp", "", 10),
    "datalink-units-above-tags.xlsx": ("TT_1", "degF", 10),
    "simulink-structure-with-time.mat": ("Temp", "", 0.5),
    "hobo-details.csv": ("Temp", "°C", 300),
    "grafana-si-prefix.csv": ("Power", "W", 10, 60, 1098.467),
    "ignition-sqlt.csv": ("12", "", 10),
    "long-preamble.csv": ("b", "", 1, 30, 2),
    "plain.csv.gz": ("Temp", "", 10),
    "plc-trace.trace.csv": ("Oven.rTemp", "", 0.02, 60, 30.346),
    "old.xls": ("Temp", "", 10),
    "timetable.mat": ("Temp", "", 10),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms_need_no_flag(data, name):
    signal, unit, dt_s, count, mean = (*FORMS[name], 60, 71.746)[:5]
    found = signals(file := read_file(data / "forms" / name))[signal]
    assert (found["unit"], found["count"], file.table([], [signal]).dt_s) == (unit, count, dt_s)
    assert found["mean"] == pytest.approx(mean, abs=5e-4)
