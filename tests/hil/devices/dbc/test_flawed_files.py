"""A flaw in a DBC file spoils no more than the message that it is in."""

import pytest

from hil.devices.dbc.signals import Catalogue
from hil.errors import InputError
from tests.hil.devices.dbc.peers import PUMP_DBC

SOUND = (
    PUMP_DBC
    + """\
BO_ 19 Level: 4 Pump
 SG_ Depth : 0|32@1- (1,0) [0|0] "" Host
CM_ BO_ 19 "Once upon a time:
BO_ 20 Ghost: 1 Pump";
VAL_ 16 Page 1 "gains" 2 "store";
SIG_VALTYPE_ 19 Depth : 1;
"""
)
SIGNAL = ' SG_ Odd : 0|8@1+ (1,0) [0|0] "" Host\n'
FLAWED_MESSAGES = [
    "BO_ 5000 Other: 1 Pump\n" + SIGNAL,
    "BO_ 21 Other: 1 Pump\n" + SIGNAL.replace("(1,", "(.25,"),
    "BO_ 21 Other: 2 Pump\n" + SIGNAL + SIGNAL.replace("Odd", "4th"),
]
OTHER_FLAWS = [
    'VAL_ 16 Gone 1 "one";\n',
    'VAL_ 18 Count 1 "one"\n',
    'CM_ SG_ 16 "names no signal";\n',
    "BO_ 21 2nd: 1 Pump\n",
]


def layout(catalogue):
    names = ("Demand", "Setup.P", "Setup.I", "Store", "Page", "Actual", "Depth")
    slots = [(scaled := catalogue.signal(name), scaled.entry) for name in names]
    return [
        (s.scale, s.offset, s.span, e.is_float, e.signal.start, e.signal.choices, *frame_of(e))
        for s, e in slots
    ]


def frame_of(slot):
    return slot.frame.identifier, slot.frame.selectors, slot.frame.message.cycle_time


@pytest.mark.parametrize("flaw", FLAWED_MESSAGES + OTHER_FLAWS)
def test_the_other_messages_are_as_in_a_sound_file(flaw):
    catalogue = Catalogue(SOUND + flaw, "pump.dbc")
    assert layout(catalogue) == layout(Catalogue(SOUND, "pump.dbc"))
    with pytest.raises(InputError, match="has no message 'Ghost'"):
        catalogue.frame("Ghost")


@pytest.mark.parametrize("flaw", FLAWED_MESSAGES)
def test_a_flawed_message_is_refused_when_it_is_used(flaw):
    catalogue = Catalogue(SOUND + flaw, "pump.dbc")
    for find, name in ((catalogue.frame, "Other"), (catalogue.signal, "Odd")):
        with pytest.raises(InputError, match=r"pump\.dbc: the message Other cannot be read"):
            find(name)
