import datetime
import struct
import sys

import can
import numpy as np
import pytest
from scipy.io import savemat

import hil
from tests.hil.analysis.logs.support import (
    RESPONSE,
    SETPOINT,
    TIME,
    assert_is_the_loop,
    chosen,
    notes,
)

DBC = """VERSION ""
BS_:
BU_: Drive
BO_ 256 Demand: 2 Drive
 SG_ TargetAngle : 0|16@1- (0.001,0) [-32|32] "rad" Drive
BO_ 2147484160 Report: 2 Drive
 SG_ Angle : 0|16@1- (0.001,0) [-32|32] "rad" Drive
"""
MATLAB = {
    "vectors": {"t": TIME, "r": SETPOINT, "y": RESPONSE, "gains": [1, 2, 3], "note": "text"},
    "matrix": {"data": np.column_stack([TIME, SETPOINT, RESPONSE])},
    "structure": {"run": {"time": TIME, "ref": SETPOINT, "angle": RESPONSE}},
    "two rates": {"t": TIME, "y": RESPONSE, "t_ref": TIME[::10], "ref": SETPOINT[::10]},
    "two structures": {
        "ref": {"time": TIME[::10], "value": SETPOINT[::10]},
        "y": {"time": TIME, "value": RESPONSE},
    },
    "period": {"Ts": 0.01, "r": SETPOINT, "y": RESPONSE},
    "simulink": {
        "scope": {
            "time": TIME,
            "signals": {
                "values": np.column_stack([SETPOINT, RESPONSE]),
                "dimensions": 2,
                "label": "",
            },
        }
    },
}


def write_workbook(path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Gain", 3])
    sheet = book.create_sheet("Data")
    for row in (["Bench 2"], [], [None, "When", "Target", "Angle"]):
        sheet.append(row)
    for time, setpoint, response in zip(TIME, SETPOINT, RESPONSE, strict=True):
        moment = datetime.datetime(2024, 5, 6, 7) + datetime.timedelta(seconds=time)
        sheet.append([None, moment, setpoint, response])
    book.save(path)
    return path


def write_mdf(path):
    from asammdf import MDF, Signal

    with MDF(version="4.10") as file:
        file.append([Signal(SETPOINT[::10], TIME[::10], name="AngleDemand", unit="rad")])
        counts = np.round(RESPONSE * 1e4).astype(np.int16)
        file.append(
            [Signal(counts, TIME, name="Angle", unit="rad", conversion={"a": 1e-4, "b": 0})]
        )
        file.save(path)
    return path


def write_tdms(path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as file:
        file.write_segment(
            [
                ChannelObject("slow", "Demand", SETPOINT[::10], {"wf_increment": 0.1}),
                ChannelObject("fast", "Angle", RESPONSE, {"wf_increment": 0.01}),
            ]
        )
    return path


def write_simulink_73(path):
    """A structure with time, whose two signals are reached through references."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        file["scope/time"] = TIME[None]
        fields = {
            "values": [SETPOINT[None], RESPONSE[None]],
            "dimensions": [[[1.0]]] * 2,
            "label": [[[ord(letter)] for letter in word] for word in ("demand", "angle")],
        }
        for field, values in fields.items():
            cells = [
                file.create_dataset(f"#refs#/{field}{n}", data=v) for n, v in enumerate(values)
            ]
            for cell in cells:
                cell.attrs["MATLAB_class"] = np.bytes_("char" if field == "label" else "double")
            references = [[cell.ref] for cell in cells]
            file.create_dataset(f"scope/signals/{field}", data=references, dtype=h5py.ref_dtype)
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")
    return path


def write_can(path):
    def frame(time, identifier, value):
        data = struct.pack("<h", round(1000 * value))
        return can.Message(1.7e9 + time, identifier, is_extended_id=identifier == 512, data=data)

    with can.Logger(path) as writer:
        for row, time in enumerate(TIME):
            if row % 5 == 0:
                writer(frame(time, 256, SETPOINT[row]))
            writer(frame(time, 512, RESPONSE[row]))
        writer(frame(7, 0x7FF, 0))
    path.with_name("drive.dbc").write_text(DBC)
    return path


@pytest.mark.parametrize("shape", MATLAB)
def test_matlab(tmp_path, shape):
    savemat(tmp_path / "log.mat", MATLAB[shape], do_compression=True)
    assert_is_the_loop(hil.score(tmp_path / "log.mat").as_dict())


@pytest.mark.parametrize(
    ("write", "names"),
    [(write_tdms, ("Demand", "Angle")), (write_simulink_73, ("demand", "angle"))],
)
def test_tdms_and_matlab_73(tmp_path, write, names):
    result = hil.score(write(tmp_path / "log")).as_dict()
    assert chosen(result) == names
    assert_is_the_loop(result)


def test_workbook(tmp_path):
    result = hil.score(write_workbook(tmp_path / "log.xlsx")).as_dict()
    assert chosen(result) == ("Target", "Angle")
    assert_is_the_loop(result)
    with pytest.raises(hil.InputError, match="only Sheet, Data"):
        hil.score(tmp_path / "log.xlsx", sheet="Other")


def test_mdf_with_two_rates(tmp_path):
    assert_is_the_loop(hil.score(write_mdf(tmp_path / "log.mf4")).as_dict())


@pytest.mark.parametrize("suffix", ["asc", "blf", "log"])
def test_can_logs(tmp_path, suffix):
    path = write_can(tmp_path / f"bus.{suffix}")
    result = hil.score(path, dbc=tmp_path / "drive.dbc").as_dict()
    assert_is_the_loop(result, within=1e-5)
    assert "1 frame not in the DBC" in notes(result)
    with pytest.raises(hil.InputError, match="--dbc FILE"):
        hil.score(path)
    with pytest.raises(hil.InputError, match=r"--dbc .*not a (DBC|text) file"):
        hil.score(path, dbc=path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("suffix", ["asc", "log"])
def test_a_can_log_and_its_dbc_as_windows_saves_them(tmp_path, suffix, encoding):
    path, dbc = write_can(tmp_path / f"bus.{suffix}"), tmp_path / "drive.dbc"
    for file in (path, dbc):
        file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    assert_is_the_loop(hil.score(path, dbc=dbc).as_dict(), within=1e-5)


def test_asc_times_that_count_from_the_previous_frame(tmp_path):
    path = write_can(tmp_path / "bus.asc")
    frames = list(can.LogReader(path))
    gaps = np.diff([frame.timestamp for frame in frames], prepend=0)
    lines = [
        f"{gap:.6f} 1 {m.arbitration_id:X}{'x' * m.is_extended_id} Rx d 2 {m.data.hex(' ')}"
        for gap, m in zip(gaps, frames, strict=True)
    ]
    head = [
        "date Mon May 06 10:00:00 2024",
        "base hex  timestamps relative",
        "no internal events logged",
    ]
    path.write_text("\n".join([*head, *lines]))
    assert_is_the_loop(hil.score(path, dbc=tmp_path / "drive.dbc").as_dict())


@pytest.mark.parametrize(
    ("suffix", "note"), [("asc", "without readable data"), ("blf", "cut short")]
)
def test_a_can_log_cut_short_keeps_its_frames(tmp_path, suffix, note):
    path = write_can(tmp_path / f"bus.{suffix}")
    content = path.read_bytes()
    path.write_bytes(content[: content.rindex(b"Rx") + 2] if suffix == "asc" else content[:-40])
    result = hil.score(path, dbc=tmp_path / "drive.dbc").as_dict()
    assert_is_the_loop(result, within=1e-5)
    assert note in notes(result)


def test_candump_as_it_prints_to_the_screen(tmp_path):
    path = write_can(tmp_path / "bus.log")
    lines = [
        f" ({m.timestamp:.6f})  can0  {m.arbitration_id:0{8 if m.is_extended_id else 3}X}"
        f"   [2]  {m.data.hex(' ')}"
        for m in can.LogReader(path)
    ]
    path.write_text("\n".join([*lines, " (1700000007.0"]))
    assert_is_the_loop(hil.score(path, dbc=tmp_path / "drive.dbc").as_dict())


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (write_workbook, "a.xlsx"),
        (write_mdf, "a.mf4"),
        (write_simulink_73, "a.mat"),
        (lambda p: savemat(p, MATLAB["matrix"]), "a.mat"),
    ],
)
def test_a_file_cut_short_is_refused_quietly(tmp_path, capfd, write, name):
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(hil.InputError, match="damaged"):
        hil.score(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("write", "name", "module", "extra"),
    [
        (write_workbook, "a.xlsx", "openpyxl", "xlsx"),
        (write_mdf, "a.mf4", "asammdf", "mdf"),
        (write_tdms, "a.tdms", "nptdms", "tdms"),
        (write_simulink_73, "a.mat", "h5py", "hdf5"),
        (write_can, "a.blf", "cantools", "dbc"),
    ],
)
def test_a_missing_extra_names_the_install_command(
    tmp_path, monkeypatch, write, name, module, extra
):
    path = write(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(hil.InputError, match=rf'pip install "hil-tuner\[{extra}\]"'):
        hil.score(path, dbc=tmp_path / "drive.dbc" if extra == "dbc" else None)


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(251_000_000)
    with pytest.raises(hil.InputError, match="limit of 250 MB"):
        hil.score(tmp_path / "huge.csv")
