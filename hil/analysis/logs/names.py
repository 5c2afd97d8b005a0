"""What the name of a column says about its role and unit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache

from hil.analysis.logs.table import Column, listing
from hil.errors import InputError


class Hint(Enum):
    """Each value matches whole words of a name. The first hint that matches counts."""

    AUXILIARY = (
        r"err|error|e|fehler|abweichung|regeldifferenz|erreur|deviation|diff|delta|dt|period"
        r"|k[pid]|gain|[pid]term|term|integral|integrator|derivative|mode|state|status|flags?"
        r"|en|enabled?|trigger|fault|alarm|checksum|crc|limit|min|max|id|run|trial|phase"
        r"|active|valid|ready|done|reached|ok|running|busy|auto|settled|saturated|slope"
    )
    INDEX = r"index|idx|samples?|row|no|nr|seq|sequence|count|counter|unnamed|frame|iteration"
    SETPOINT = (
        r"\w*set ?point\w*|sp|sv|set|setp|setval\w*|target\w*|tgt|ref|referen\w+|\w*soll\w*"
        r"|desired|des|demand\w*|dem|goal|consign[ea]|vorgabe|fuhrungs\w+|request\w*|req|уставка"
    )
    COMMAND = r"cmd|command\w*"
    MEASURED = (
        r"actual\w*|act|meas\w*|feedback|fb|fbk|pv|process|response|resp|ist|ist(?:wert|temp)\w*"
        r"|mess\w+|mesure\w*|medid[ao]|regelgr\w+|sensor|y"
    )
    EFFORT = (
        r"pwm|duty|u|mv|co|op|effort|control\w*|ctrl|heater|heiz\w+|stell\w+|throttle|drive"
        r"|actuators?|power|excitation|stimulus|vin|step|ssr|relay|relais"
    )
    TIME = (
        r"time\w*|t|ts|tout|\w*zeit|zeitstempel|temps|tiempo|tempo|tijd|tid|czas|cas|время|时间|時間"
        r"|elapsed|uptime|runtime|millis|micros|date\w*|datum|clock|ticks?|stamp"
    )
    QUANTITY = (
        r"\w*temp\w*|pos|position|angle|winkel|speed|\w*drehzahl|vel|velocity|rpm|level|pressure"
        r"|druck|flow|force|distance|height|encoder|vout|heading|yaw"
    )
    # A plant's input is its controller's output, so these words point either way.
    INPUT = r"in|input|eingang"
    OUTPUT = r"out|output|ausgang"
    NONE = r".*"


COMMANDS = (Hint.SETPOINT, Hint.COMMAND)
INPUTS = (Hint.EFFORT, Hint.INPUT)
# The heading of the column that says which signal a row belongs to.
TAG = re.compile(
    r"_?(?:tag|entity|signal|variable|channel|sensor|point|item|metric|series|parameter|field|topic"
    r"|key|name)[ _]?(?:name|id|index|path)?",
    re.IGNORECASE,
)
SECONDS_PER = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME_UNITS = {
    "ns": r"ns|nsec|nanos|nanosec\w*",
    "us": r"[uμ]s|[uμ]secs?|micros|mi[ck]rose[ck]\w*",
    "ms": r"ms|msecs?|msek|millis|millise[ck]\w*|мс",
    "s": r"s|secs?|sek|seg|seconde?s?|sekunden?|segundos?|сек",
    "min": r"mins?|minute[sn]?",
    "h": r"h|hrs?|hours?|std|stunden?",
    "d": r"days?",
}
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1]|°\w?|deg ?\w?|[mkμµu]?(?:v|a|w|m|g|l|n|nm|pa|bar|hz|rad|s)(?:/\w+\^?2?)?"
    r"|volts?|amps?|ampere|c|k|cm|psi|rpm|1/min|min|h|secs?|seconds?|counts?|sequence|percent"
    r"|hh:mm\S*|units?",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r".*\[(.*)\]|.*\((.*)\)|.*\S(?: in | / )(\S+)")


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def unit_in(name: str) -> str:
    """The unit of "speed [rpm]", "speed (rpm)", "speed / rpm" or "speed in rpm"."""
    found = _BRACKETED.fullmatch(unicodedata.normalize("NFKC", name[:200]).strip())
    return found[found.lastindex or 0].strip() if found else ""


def words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", name[:200])
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", bare)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


@lru_cache(maxsize=4096)
def hint(name: str) -> Hint:
    found = words(re.sub(r"\[.*?\]|\(.*?\)", " ", name[:200])) or words(name)
    if len(found) > 1 and time_unit_of(found[-1]):
        found = found[:-1]
    if len(found) == 1 and time_unit_of(found[0]) and found[0] not in ("h", "min"):
        return Hint.TIME
    if found in (["r"], ["w"]):
        return Hint.SETPOINT
    if found[:2] == ["sample", "time"]:
        return Hint.TIME
    # "Heater temperature" is measured at the heater, and is not its power.
    if any(re.fullmatch(Hint.QUANTITY.value, word) and word != "level" for word in found):
        found = [
            word for word in found if word not in ("heater", "drive", "actuator", "controller")
        ]
    # In a path such as "ctrl.state.position", the last part is the signal's own name.
    leaf = re.split(r"(?<=[a-zA-Z\d])[./](?=[a-zA-Z]{3})", name)[-1]
    if leaf != name and (own := hint(leaf)) not in (Hint.NONE, Hint.QUANTITY):
        return own
    return next((h for h in Hint if any(re.fullmatch(h.value, word) for word in found)), Hint.NONE)


def time_unit_of(text: str) -> str | None:
    """The key of `SECONDS_PER` that the last fitting word of the text means."""
    for word in reversed(words(text)):
        for unit, spellings in _TIME_UNITS.items():
            if re.fullmatch(spellings, word):
                return unit
    return None


def channel_number(name: str) -> str:
    digits = [word for word in words(re.sub(r"\[.*?\]|\(.*?\)", " ", name)) if word.isdigit()]
    return digits[-1] if digits else ""


def look_up(columns: Sequence[Column], wanted: str | int, flag: str) -> Column:
    """By exact name, by index, or by name without regard to case, unit and path."""
    text = str(wanted).strip()
    loose = words(text)
    for found in (
        [c for c in columns if c.name == wanted],
        [c for c in columns if str(c.index) == text],
        [c for c in columns if loose and words(c.name) == loose],
        [c for c in columns if loose and words(c.name) == loose + words(c.unit)],
        [c for c in columns if loose and words(c.name.rpartition(".")[2]) == loose],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{flag} {text} fits {listing(found)}; give the index")
    raise InputError(f"{flag} {text}: no column that it can use; there are {listing(columns, 24)}")
