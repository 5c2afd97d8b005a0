import datetime
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.analysis.logs.text.cells import read_stamps
from hil.analysis.logs.text.delimited import read_text
from tests.hil.analysis.logs.support import assert_is_the_loop, chosen, notes, rows, score_text

HEADER = "time,setpoint,position"


def with_comma(form):
    return [row.replace(".", ",") for row in rows(form)]


FORMS = {
    "semicolons": ["Zeit;Soll;Ist", *with_comma("{t:.3f};{r:.3f};{y:.3f}")],
    "tabs under bars": ["t [s] || ref || y", *with_comma("{t:E}\t{r:E}\t{y:E}")],
    "aligned": ["#  time [s]   set point   angle", *rows("{t:8.2f} {r:8.2f} {y:10.4f}")],
    "spaces and commas": ["t r y", *with_comma("{t:.2f} {r:.2f} {y:.4f}")],
    "comma and space": ["t, r, y", *with_comma("{t:.2f}, {r:.2f}, {y:.4f}")],
    "tildes": ["t~r~y", *rows("{t:.2f}~{r:.2f}~{y:.4f}")],
    "markdown": ["| t | r | y |", "|---|---|---|", *rows("| {t} | {r} | {y:.4f} |")],
    "quoted commas": ['"t","r","y"', *with_comma('"{t:.2f}","{r:.2f}","{y:.4f}"')],
    "no header": rows(),
    "a hint for Excel and no header": ["sep=,", *rows()],
    "numbered header": [",0,1,2", *rows("{i},{t:.2f},{r},{y:.4f}")],
    "row names": ['"t" "r" "y"', *rows('"{i}" {t:.2f} {r} {y:.4f}')],
    "preamble": ["sep=,", "Rig 4, 2 May", "Gain,3", "", HEADER, "s,mm,mm", *rows(), "End,700"],
    "unit row in ms": [HEADER, "[ms],[V],[V]", *rows("{ms},{r},{y:.4f}")],
    "microseconds": ["t/µs,r,y", *rows("{ms}000,{r},{y:.4f}")],
    "millis": ["y,millis,r", *rows("{y:.4f},{ms},{r}")],
    "units in cells": [HEADER, *rows("{ms} ms,{r} V,{y:.4f} V")],
    "text column": ["t,state,r,y,", *rows('{t:.2f},"on, 1 of 2",{r},{y:.4f},')],
    "labelled": rows("ms:{ms},target:{r},speed:{y:.4f}"),
    "labelled with spaces": rows("t = {t:.2f} target = {r} speed = {y:.4f}"),
    "serial monitor": rows("10:15:{t:06.3f} -> {r},{y:.4f}"),
    "date and time": ["stamp r y", *rows("2024-02-29 10:15:{t:05.2f} {r} {y:.4f}")],
    "tuples": rows("({t:.2f}, {r}, {y:.4f})"),
    "JSON lines": rows('{{"t": {t:.2f}, "ref": {r}, "y": {y:.4f}}}'),
    "settings in the data columns": [
        "Channels\t2\t",
        "Samples\t700\t700",
        "Delta_X\t0,01\t0,01",
        *["Notes\t\t"] * 5,
        "X_Value\tSoll\tIst",
        *with_comma("\t{r}\t{y:.4f}"),
    ],
    "stated rate": ["Sample rate: 0.1 kHz", "r,y", *rows("{r},{y:.4f}")],
    "start and increment": [
        "X,CH1,CH2,Start,Increment,",
        "Sequence,Volt,Volt,0,1e-2",
        *rows("{i},{r},{y:.4f},"),
    ],
    "settings beside": [
        setting + row
        for setting, row in zip(
            ["Length,700,", "Source,CH1,", "Units,V,", "Scale,2,", *[",,"] * 696],
            rows(",{t},{r},{y:.4f},"),
            strict=True,
        )
    ],
    "channel pairs": [
        "Name,Scope",
        "Name,fAct,Name,fSet",
        "SampleTime,10,SampleTime,10",
        *rows("{ms},{y:.4f},{ms},{r}"),
        "EOF",
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_steps(tmp_path, form):
    assert_is_the_loop(score_text(tmp_path, FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    result = score_text(tmp_path, ["t,Soll °C,Höhe °C", *rows()], encoding, end)
    assert chosen(result) == ("Soll °C", "Höhe °C")
    assert_is_the_loop(result)


def test_torn_lines_and_bad_cells_are_skipped_and_counted(tmp_path):
    lines = [HEADER, *rows()]
    lines[250] = lines[250][:7]
    lines[260] += lines.pop(261)
    lines[270:270] = ["", HEADER, '"reboot']
    lines[300] = lines[300].rpartition(",")[0] + ",#N/A"
    result = score_text(tmp_path, lines)
    assert_is_the_loop(result)
    assert "Skipped 4 lines without a whole row, from line 251" in notes(result)
    assert "Left out 1 cell" in notes(result)


def test_a_bad_cell_in_the_first_row_does_not_make_it_a_header():
    table = read_text("\n".join([HEADER, "0.00,0.00,oops", *rows()[1:], ""]).encode())
    assert (table.columns[2].name, len(table.columns[0].values)) == ("position", 700)


def test_one_column_can_show_that_the_mark_groups_thousands_in_another():
    table = read_text(b"2,000;998\n2,000;999\n2,000;1,000\n")
    assert table.columns[0].values.tolist() == [2000] * 3


def test_a_number_cut_short_at_the_end_is_not_read():
    table = read_text("\n".join([HEADER, *rows()])[:-5].encode())
    assert table.columns[2].values[-1] == -1.5
    assert len(table.columns[2].values) == 699


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["998,5", "1.000,5", "1.001"], [998.5, 1000.5, 1001]),
        (["998", "999", "1,000"], [998, 999, 1000]),
        (["0,998", "1,000", "1,002"], [0.998, 1, 1.002]),
        (["1 234,5", "1\u202f235", "1'236,5"], [1234.5, 1235, 1236.5]),
        (["1,234,567", "1,234", "12"], [1234567, 1234, 12]),
        (["\u22121.5", "(2.5)", "3.5-", "1.5D+01"], [-1.5, -2.5, -3.5, 15]),
        (["1.5 V", "1.6 V", "900 mV"], [1.5, 1.6, np.nan]),
    ],
)
def test_spellings_of_numbers(cells, values):
    text = "".join(f"{row};{cell}\n" for row, cell in enumerate(cells))
    np.testing.assert_array_equal(read_text(text.encode()).columns[1].values, values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,setpoint,position\n", "no rows of numbers"),
        (b"time,setpoint,position\n0,1,2\n", "only 1 row"),
        (np.random.default_rng(1).bytes(5000), "neither text"),
        (b"\x1f\x8b\x08", "unpack it"),
        ("\n".join([HEADER, *with_comma("{t:.2f},{r:.2f},{y:.4f}")]).encode(), "decimal mark"),
        ("\n".join(rows("{r},{y:.4f}")).encode(), "--dt SECONDS"),
        ("\n".join(rows("{i},{r},{y:.4f}")).encode(), "--dt SECONDS"),
        ("\n".join(rows("{ms},{r},{y:.4f}")).encode(), "--time-unit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    (tmp_path / "log.txt").write_bytes(content)
    with pytest.raises(hil.InputError, match=rf"log\.txt: .*{cause}"):
        hil.score(tmp_path / "log.txt")


@settings(max_examples=100)
@given(
    values=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 3), min_size=3, max_size=12),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|,", " ."]),
    form=st.sampled_from(["{:.3f}", "{:.6e}", "{!r}", "{:+.1f}", '"{:.2f}"']),
    header=st.booleans(),
)
def test_numbers_come_back_as_written(values, dialect, form, header):
    separator, mark = dialect
    cells = [[form.format(value) for value in row] for row in values]
    lines = [separator.join(cell.replace(".", mark) for cell in row) for row in cells]
    table = read_text("\n".join([separator.join("abc")] * header + lines + [""]).encode())
    written = [[float(cell.strip('"')) for cell in row] for row in cells]
    assert np.column_stack([column.values for column in table.columns]).tolist() == written


@settings(max_examples=100)
@given(
    st.lists(
        st.datetimes(datetime.datetime(2000, 1, 1), datetime.datetime(2099, 1, 1)), min_size=1
    ),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S,%f", "%d-%b-%y %I:%M:%S.%f %p"]),
)
def test_stamps_agree_with_datetime(moments, form):
    seconds = [moment.replace(tzinfo=datetime.UTC).timestamp() for moment in moments]
    read = read_stamps([moment.strftime(form) for moment in moments])[:, 0]
    np.testing.assert_allclose(read, seconds, rtol=0, atol=2e-6)


PIECES = [*',;\t" :-.#\n\n\n', "0", "1", "25", "1e308", "nan", "t", "ref", "12:00:01", "²", "\x00"]


@settings(max_examples=120)
@given(
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 60), st.sampled_from(PIECES)), max_size=25
    )
)
def test_a_damaged_log_is_scored_or_refused(tmp_path_factory, edits):
    text = "\n".join([HEADER, *rows()[80:200:5]])
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    with suppress(hil.InputError):
        result = score_text(tmp_path_factory.getbasetemp(), [text])
        assert all(step["from"] != step["to"] for step in result["steps"])


@pytest.mark.parametrize(
    ("above", "first"), [([], "ca. 0.00,0.00,0.0000"), ([], "0.00,0.00"), ([HEADER], "0.00,0.00")]
)
def test_a_damaged_first_row_is_not_lost_in_silence(tmp_path, above, first):
    result = score_text(tmp_path, [*above, first, *rows()[1:]])
    assert_is_the_loop(result)
    assert f"from line {len(above) + 1}: `{first}`" in notes(result)
