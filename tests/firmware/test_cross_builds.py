import pytest

from tests.firmware.toolchain import TARGETS, build_sketch, measure, run


@pytest.mark.parametrize("target", TARGETS)
def test_the_library_is_small_and_needs_no_heap(target, tmp_path):
    size = measure(target, tmp_path)
    assert size.flash < (5120 if target == "ATmega328P" else 4096)
    assert size.ram < 256
    assert {name for name in size.imports if not name.startswith("__")} <= {"memcpy", "memset"}


def test_the_sketch_links_against_the_arduino_core(tmp_path):
    timer_1_compare_a = "T __vector_11"
    assert timer_1_compare_a in run("avr-nm", build_sketch(tmp_path))
