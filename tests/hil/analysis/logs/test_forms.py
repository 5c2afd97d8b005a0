"""Several signals in one file, in other ways than as columns side by side."""

import datetime
import json

import numpy as np
import pytest

import hil
from tests.hil.analysis.logs.support import (
    RESPONSE,
    SETPOINT,
    STEPS,
    TIME,
    assert_is_the_loop,
    chosen,
    found,
    notes,
    rows,
    score_text,
)

CHANGES = [(0.0, 0.0), *((time, target) for time, _, target in STEPS)]


def stamp(time):
    return (datetime.datetime(2025, 1, 5, 7) + datetime.timedelta(seconds=time)).isoformat(" ")


def sparse(form, response_form, is_sorted=True):
    """The set point has a line only where it changes."""
    lines = [(t, form.format(t=t, r=r, stamp=stamp(t))) for t, r in CHANGES]
    lines += [
        (t, response_form.format(t=t, y=y, stamp=stamp(t)))
        for t, y in zip(TIME.round(2), RESPONSE.round(4), strict=True)
    ]
    return [line for _, line in (sorted(lines, key=lambda line: line[0]) if is_sorted else lines)]


def beside(left, right):
    return [f"{one},{other}" for one, other in zip(left + [","] * 700, right, strict=False)]


RECORDS = [
    {"t": t, "loop": {"ref": r, "y": y}} for t, r, y in zip(TIME, SETPOINT, RESPONSE, strict=True)
]
FORMS = {
    "long, no header": rows("{t},sp,{r}\n{t},pv,{y:.4f}"),
    "long, spaces": rows("{t} sp {r}\n{t} pv {y:.4f}"),
    "long, nameless tags": ["t;what;how much", *rows("{t};a;{r}\n{t};b;{y:.4f}")],
    "long, tag numbers": ["Time,TagIndex,Val", *rows("{t},3,{r}\n{t},7,{y:.4f}")],
    "long, historian": [
        "TagName;DateTime;Value;Quality;Unit",
        *sparse("TIC1.SP;{stamp};{r};192;bar", "TIC1.PV;{stamp};{y};192;bar"),
    ],
    "long, one signal after the other": sparse("{stamp},Soll,{r}", "{stamp},Ist,{y}", False),
    "long, rare set point": ["t,x,v", *sparse("{t},setpoint,{r}", "{t},oven,{y}")],
    "long, two axes": ["t,axis,ref,pos", *rows("{t},x,{r},{y:.4f}\n{t},z,9,9")],
    "phases are no tags": [
        "t,what,ref,y",
        *rows("{t},rest,{r},{y:.4f}")[:100],
        *rows("{t},control,{r},{y:.4f}")[100:],
    ],
    "long, milliseconds apart": [
        "Date,Time,Millitm,Tagname,Value",
        *(
            f"01/25/2025,07:00:0{t:.3f},{tag},{v}".replace(".", ",", 1)
            for t, *pair in zip(TIME, SETPOINT, RESPONSE, strict=True)
            for tag, v in zip(("SP", "PV"), pair, strict=True)
        ),
    ],
    "named values, one signal after the other": sparse("{t} sp {r}", "{t} pv {y}", False),
    "a monitor's stamps": rows("10:15:{t:06.3f} -> Setpoint:{r},Temp:{y:.4f}"),
    "stamps of any length": rows("10:15:0{t:g} -> Setpoint:{r},Temp:{y:.4f}"),
    "Teleplot": rows(">target:{t}:{r}\n>speed:{t}:{y:.4f}"),
    "signals take turns": ["t,ref,y", *rows("{t},{r},\n{t},,{y:.4f}")],
    "titled blocks": ["# Setpoint", *rows("{t} {r}"), "", "# Actual", *rows("{t} {y:.4f}")],
    "blocks with headers": [
        "time,target",
        *rows("{t},{r}")[::10],
        "time,angle",
        *rows("{t},{y:.4f}"),
    ],
    "trace in microseconds": [
        *("[key]; [value]", "Flags; 33", "0.Variable; P.rIst", "0.Size; 4", "0.Data;"),
        *rows("; {ms}000; {y:.4f}"),
        *("1.Variable; P.xOn", "1.Size; 1", "1.Data;", *rows("; {ms}000; TRUE")),
        *("2.Variable; P.rSoll", "2.Size; 4", "2.Data;", *rows("; {ms}000; {r}")),
    ],
    "own time columns": [
        "SP Time,SP Value,PV Time,PV Value",
        *beside([f"{t},{r}" for t, r in CHANGES], rows("{t},{y:.4f}")),
    ],
    "a second clock": ["timestamp,ref,elapsed,y", *rows("170000000{t:.2f},{r},{t},{y:.4f}")],
    "a value on each line": ["Sample period: 10 ms", *rows(">target:{r}\n>speed:{y:.4f}")],
    "a record of three lines": rows("Time = {ms} ms\nSet point = {r}\nAngle = {y:.4f}\n---"),
    "names and values": rows("time {t} cmd {r:+.3f} fb {y:+.4f}"),
    "decimal commas": [row.replace(".", ",") for row in rows("t={t:.2f}; ref={r}; y={y:.4f}")],
    "sections on their own lines": rows(
        "[{t:6.2f}] bed: target={r} temp={y:.4f}\n[{t:6.2f}] fan: target=9 temp=9"
    ),
    "names that repeat": rows("t={t} target=9 temp=9 target={r} temp={y:.4f}"),
    "a word among the values": rows("INFO t={t} state=run ref={r} mode: auto y={y:.4f}"),
    "tags among the values": rows("t={t} tag=sp value={r}\nt={t} tag=pv value={y:.4f}"),
    "Marlin": rows("10:15:{t:06.3f} ok T:{y:.4f} /{r} B:9.0 /9.0 @:0"),
    "a terminal's stamps": rows("[2025-01-05 10:15:{t:06.3f}] {r},{y:.4f}"),
    "a banner": ["=~=~=~= PuTTY log =~=~=~=", *rows("{t} {r} {y:.4f} 0")],
    "events with a time": sparse("setpoint: {t} {r}", "{t} {y}", False),
    "events among the rows": ["t,y", *sparse("{t},SET,{r}", "{t},{y}")],
    "events without a time": ["t,y", *sparse("# new target {r}", "{t},{y}")],
    "events among named values": sparse("{stamp} Target changed to {r}", "{stamp} temp={y} fan=1"),
    "JSON records": [json.dumps({"name": "run 4", "data": RECORDS})],
    "JSON rows": [json.dumps(np.column_stack([TIME, SETPOINT, RESPONSE]).tolist(), indent=1)],
    "JSON vectors": [json.dumps({"dt": 0.01, "ref": list(SETPOINT), "y": list(RESPONSE)})],
    "JSON series": [json.dumps({"sp": CHANGES, "pv": np.column_stack([TIME, RESPONSE]).tolist()})],
    "JSON in long format": [
        json.dumps(
            [
                [
                    {"entity_id": "target", "state": str(r), "last_changed": stamp(t)}
                    for t, r in CHANGES
                ],
                [
                    {"entity_id": "room", "state": str(y), "last_changed": stamp(t)}
                    for t, y in zip(TIME, RESPONSE, strict=True)
                ],
            ]
        )
    ],
}

FORMS["trace from a spreadsheet"] = [
    line.replace("; ", ",").replace(";", ",") + "," for line in FORMS["trace in microseconds"]
]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_steps(tmp_path, form):
    assert_is_the_loop(score_text(tmp_path, FORMS[form]))


@pytest.mark.parametrize("words", [("OFF", "ON"), ("false", "true"), ('"Off"', '"On"')])
@pytest.mark.parametrize("form", ["{t},{word},{y}", "t={t} heater={word} temp={y}"])
def test_on_and_off_are_one_and_zero(tmp_path, words, form):
    samples = zip(TIME[:400], RESPONSE, strict=False)
    lines = [form.format(t=t, word=words[int(t >= 1)], y=20 + 9 * y) for t, y in samples]
    assert found(score_text(tmp_path, lines)).tolist() == [[1, 0, 1]]


def test_an_input_that_first_appears_as_it_is_switched_on_was_off(tmp_path):
    result = score_text(tmp_path, ["pwm: 1.0 0.5", *rows("{t} {y:.4f}")[:400]])
    assert (found(result).tolist(), chosen(result)[0]) == ([[1, 0, 0.5]], "pwm")
    assert "taken to be 0" in notes(result)


@pytest.mark.parametrize("form", ["{t}\tSP:\t{r}\tPV:\t{y:.4f}", "time,{t},SP,{r},PV,{y:.4f}"])
def test_names_in_cells_of_their_own(tmp_path, form):
    assert chosen(score_text(tmp_path, rows(form))) == ("SP", "PV")


def test_the_stages_of_a_test_are_no_command(tmp_path):
    lines = rows("{t},{y:.4f}")
    result = score_text(
        tmp_path, ["t,y", *lines[:100], "step 1", *lines[100:400], "step 2", *lines[400:]]
    )
    assert (result["steps_in"], len(result["steps"])) == ("response", 2)


def test_an_effort_in_words_is_not_dropped_in_silence(tmp_path):
    result = score_text(tmp_path, ["t,ref,y,heater", *rows("{t},{r},{y:.4f},idle")])
    assert "Column 3 is left out, as `idle`" in notes(result)


def test_named_values_keep_the_index_of_their_cell(tmp_path):
    result = score_text(tmp_path, rows("t = {t} a = {r} b = {y:.4f}"), setpoint=5, response=8)
    assert chosen(result) == ("a", "b")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([*rows()[:400], *rows("{t},{y:.4f}")[400:]], "another number of cells"),
        (["t,tag,v", *sparse("{t},sp,{r}", "{t},pv,{y}"), *rows("{t},pv,{y}")], "keep one run"),
        ([json.dumps(RECORDS, indent=1)[:9000]], "damaged, or no json"),
        (["```json", *FORMS["JSON rows"]], "something before it"),
    ],
    ids=["two tables", "a restart of one signal", "JSON cut short", "JSON in a fence"],
)
def test_what_would_be_misread_is_refused(tmp_path, lines, cause):
    with pytest.raises(hil.InputError, match=cause):
        score_text(tmp_path, lines)
