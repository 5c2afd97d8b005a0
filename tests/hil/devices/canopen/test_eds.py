"""The EDS reader, the numbers of entries, and `hil init --eds`."""

import io
import tomllib

import pytest
from canopen.objectdictionary import ODVariable
from canopen.objectdictionary.eds import import_eds
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.devices.canopen.cia301 import Emergency, abort_words
from hil.devices.canopen.eds import parse_eds, read_eds
from hil.devices.canopen.entries import KINDS, Address, Entry
from hil.devices.canopen.exchange import Pdo
from hil.devices.fieldbus.scaled import Scaled
from hil.devices.registry import driver_for
from hil.errors import InputError
from hil.rig.file import load_rig

EDS = """\
; as a vendor's tool might write it
[DeviceInfo]
ProductName=Ventil für Öl
VendorNumber=0x28
[DeviceComissioning]
NodeID=0x7
Baudrate=250
[1000]
ParameterName=Device type
DataType=0x0007
AccessType=ro
DefaultValue=0x00010198
[1008]
ParameterName=Name
DataType=0x0009
AccessType=const
[2100]
ParameterName=Spool loop
ObjectType=0x9
SubNumber=3
[2100sub0]
ParameterName=Count
DataType=0x0005
AccessType=ro
[2100sub1]
ParameterName=Gain
DataType=0x0008
AccessType=RW
LowLimit=0.05
HighLimit=2.5e1 ; beyond that it rings
DefaultValue=1.5
[2100subA]
ParameterName=Ti
DataType=0x0006
AccessType=rww
LowLimit=010
HighLimit=0x3E8
Factor=0.001
Unit=s
[2101]
ParameterName=Pressure loop
ObjectType=0x8
CompactSubObj=2
DataType=0x0003
AccessType=rw
LowLimit=0xFF9C
HighLimit=100
[2101Name]
NrOfEntries=1
1=Gain
[2102]
ParameterName=Kd
DataType=0x0010
AccessType=rw
LowLimit=0
HighLimit=0
[2103]
ParameterName=Current limit
DataType=0x0006
AccessType=rw
LowLimit=0
HighLimit=3000
"""
SHEET = parse_eds(EDS, "v.eds")
quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("names", "address", "span"),
    [
        (["Spool loop.Gain", "spool_loop.gain", "0x2100:1", "2100sub1"], (0x2100, 1), (0.05, 25)),
        (["Ti", "0x2100:10", "0x2100:0xA", "2100subA", "2100h.10"], (0x2100, 10), (8, 1000)),
        (["Pressure loop.Gain"], (0x2101, 1), (-100, 100)),
        (["Pressure loop.2", "0x2101:2"], (0x2101, 2), (-100, 100)),
        (["kd", "0x2102"], (0x2102, 0), (-(2**23), 2**23 - 1)),
    ],
)
def test_entries_by_name_and_address_with_their_limits(names, address, span):
    assert {(SHEET.find(name).address, SHEET.find(name).span) for name in names} == {
        (address, span)
    }


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("Gain", "several 'Gain', at 0x2100:1, 0x2101:1"),
        ("Curent limit", "did you mean 'Current limit'"),
        ("0x2100:2", "it has 0x2100, 0x2100:1, 0x2100:10"),
        ("Name", "is no number"),
    ],
)
def test_a_name_that_does_not_tell_one_entry(name, words):
    with pytest.raises(InputError, match=words):
        SHEET.find(name)


def test_the_canopen_library_reads_the_same_entries_from_durands_eds(valve):
    text = (valve[1].folder / "valve.eds").read_text()
    theirs, ours = import_eds(io.StringIO(text), 9), parse_eds(text, "valve.eds").entries
    assert len(ours) > 100
    for address, entry in ours.items():
        other = theirs.get_variable(*address)
        expected = (other.qualname, other.data_type, other.access_type)
        assert (entry.name, entry.kind.code, entry.access) == expected
        assert entry.is_float or (entry.low, entry.high) == (other.min, other.max)
    # The reason for a reader of our own.
    assert (ours[0x2100, 2].high, theirs[0x2100][2].max) == (40.0, None)


@pytest.mark.parametrize(
    "content",
    [
        EDS.encode("cp1252"),
        EDS.encode("utf-16"),
        EDS.encode() + b"; \xb5s",
        EDS.replace("\n", "\r\n").encode("utf-8-sig"),
        EDS.replace("\n", "\n  ").replace("=", " = ").replace("LowLimit", "lowlimit").encode(),
    ],
)
def test_other_spellings_of_the_file(tmp_path, content):
    (tmp_path / "v.eds").write_bytes(content)
    assert read_eds(tmp_path / "v.eds") == SHEET


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("LowLimit=0.05", "LowLimit=0,05", r"\[2100sub1\]: LowLimit=0,05 is not a number with"),
        ("HighLimit=100", "HighLimit 100", "line 47 is neither"),
        ("HighLimit=100", "HighLimit=100\nHighLimit=200", "a second HighLimit"),
        ("AccessType=RW", "", "AccessType must be one of"),
        (EDS, "time,value\n1,2", "not an EDS"),
    ],
)
def test_what_could_lose_a_limit_is_refused(old, new, words):
    with pytest.raises(InputError, match=words):
        parse_eds(EDS.replace(old, new), "v.eds")


@quick
@given(st.integers(0, len(EDS)), st.integers(0, 30), st.text("[]=;\n0x1.-esub", max_size=6))
def test_a_damaged_file_is_read_or_refused(start, length, text):
    try:
        sheet = parse_eds(EDS[:start] + text + EDS[start + length :], "v.eds")
    except InputError:
        return
    for entry in sheet.entries.values():
        assert entry.kind.span[0] <= min(entry.span) <= max(entry.span) <= entry.kind.span[1]


@quick
@given(st.sampled_from(list(KINDS.values())), st.floats(0, 1), st.integers(0, 7))
def test_numbers_are_packed_as_the_canopen_library_does_at_any_bit(kind, share, bit):
    low, high = (-1e9, 1e9) if kind.is_float else kind.span
    number = min(kind.nearest(low + share * (high - low)), high)
    theirs = ODVariable("x", 0x2000)
    theirs.data_type = kind.code
    assert kind.pack(number) == theirs.encode_raw(number)
    entry = Entry(Address(0x2000), kind)
    pdo = Pdo(0x181, kind.size + 1, {entry: bit})
    assert pdo.unpack(pdo.pack({entry: number})) == {entry: number}


@quick
@given(st.integers(-(2**31), 2**31 - 1), st.sampled_from([1e-7, 0.1, -1 / 3, 100 / 16384, 7.0]))
def test_what_is_read_is_written_back_exactly_and_between_counts_it_is_rounded(number, scale):
    scaled = Scaled(Entry(Address(0x2000), KINDS["int64"]), scale, offset=0.25)
    value = scaled.from_device(number)
    assert [scaled.to_device(value + part * scale) for part in (-0.4, 0, 0.4)] == [number] * 3


def test_rounding_stays_within_the_rigs_bounds():
    scaled = Scaled(Entry(Address(0x2000), KINDS["uint8"]), 0.1)
    assert (scaled.to_device(0.33, (0.33, 0.78)), scaled.to_device(0.78, (0.33, 0.78))) == (4, 7)
    assert scaled.from_device(3) == 0.3


def test_codes_without_words_of_their_own():
    assert "abort 0x12345678" in abort_words(0x12345678)
    assert str(Emergency.unpack(b"\x80\x3f")) == "a voltage fault (emergency 0x3F80)"


def test_init_offers_the_limited_entries_and_the_finished_file_is_a_rig(tmp_path):
    (tmp_path / "sheets").mkdir()
    (tmp_path / "sheets" / "v.eds").write_text(EDS, encoding="utf-8")
    path = hil.init(tmp_path / "rig.toml", eds=tmp_path / "sheets" / "v.eds", can="virtual:0")
    text = path.read_text(encoding="utf-8")
    device, parameters = (tomllib.loads(text)[table] for table in ("device", "parameters"))
    assert [device[key] for key in ("node", "bitrate", "profile")] == [7, 250_000, 408]
    assert device["eds"] == "sheets/v.eds"
    assert device["parameters"]["spool_loop_ti"] == {"entry": "0x2100:10", "scale": 0.001}
    assert parameters == {
        "spool_loop_gain": {"min": 0.05, "max": 25.0, "scale": "log"},
        "spool_loop_ti": {"min": 0.008, "max": 1.0, "scale": "log", "step": 0.001, "unit": "s"},
        "pressure_loop_gain": {"min": -100, "max": 100, "step": 1},
    }
    assert "# current_limit = { min = 0.0, max = 3000.0" in text
    assert "# kd = { step = 1.0 }  # needs min and max" in text
    with pytest.raises(InputError, match=r"experiment\.levels: missing"):
        load_rig(path)
    for key in ("levels", "hold", "response = [", "current_limit"):
        text = text.replace(f"# {key}", key)
    path.write_text(text, encoding="utf-8")
    assert driver_for(load_rig(path)).parameters["current_limit"].entry == "0x2103"


def drafted(folder, *entries):
    """From each entry's index, name, access and further keys."""
    text = "".join(
        f"[{index}]\nParameterName={name}\nDataType=4 # INTEGER32\nAccessType={access}\n{more}\n"
        for index, name, access, more in entries
    )
    (folder / "d.eds").write_text(f"# by hand\n{text}")
    return tomllib.loads(hil.init(folder / "rig.toml", eds=folder / "d.eds").read_text())


def test_a_drive_that_names_no_profile_is_not_taken_for_a_valve(tmp_path):
    entries = [("6040", "Controlword", "rww"), ("6043", "vl demand", "ro"), ("6060", "Mode", "rw")]
    assert drafted(tmp_path, *((*entry, "") for entry in entries))["device"]["profile"] == 402


@pytest.mark.parametrize(
    "name",
    [
        "I2t protection integrator limit",
        "Position loop integral limit",
        "Speed loop anti-windup gain",
        "Channel calibration.AO 0 gain",
        "Analog input gain",
        "Position sensor gain",
        "Current loop Kp",
        "Gain scheduling of the velocity controller",
        "PID gains.Target",
        "Preamplifier gain",
    ],
)
def test_init_switches_on_nothing_that_it_is_unsure_of(tmp_path, name):
    limits = "LowLimit=0\nHighLimit=1000\nDefaultValue=10"
    assert drafted(tmp_path, ("2053", name, "rw", limits))["parameters"] == {}


def test_a_gain_without_limits_is_offered_around_its_default(tmp_path):
    entries = [("2100", "Position regulator P-gain", 120), ("2101", "Position loop Kd", 0)]
    document = drafted(tmp_path, *((i, n, "rw", f"DefaultValue={d}") for i, n, d in entries))
    assert document["parameters"] == {
        "position_regulator_p_gain": {"min": 30, "max": 480, "scale": "log", "step": 1}
    }


def test_the_text_of_an_eds_stays_text(tmp_path):
    odd = 'gain"} \\ $node\x1b\x0b\u2028[limits] #'
    text = EDS.replace("=Gain", f"={odd}").replace("Unit=s", f"Unit={odd}").replace("Ventil", odd)
    (eds := tmp_path / 'a "$b".eds').write_text(text, encoding="utf-8")
    written = hil.init(tmp_path / "rig.toml", eds=eds).read_text(encoding="utf-8")
    document = tomllib.loads(written)
    assert (document["limits"], document["device"]["eds"]) == ({}, eds.name)
    assert document["parameters"]["spool_loop_ti"]["unit"].startswith('gain"} \\ $node')
    assert all(line.isprintable() for line in written.split("\n"))


def test_init_copies_templates_but_not_those_with_gaps(tmp_path):
    path = hil.init(tmp_path / "rig.toml", like="odrive-can")
    assert driver_for(load_rig(path)).driver == "dbc"
    for options, words in [
        ({"like": "eds"}, "no shipped rig is called 'eds'"),
        ({"like": "odrive_can"}, "did you mean 'odrive-can'"),
        ({"like": "valve", "eds": "v.eds"}, "only one of"),
        ({"node": 3}, "--node goes with --eds"),
    ]:
        with pytest.raises(InputError, match=words):
            hil.init(tmp_path / "other.toml", **options)
