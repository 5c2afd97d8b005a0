import re

import pytest

from tests.firmware.toolchain import (
    FIRMWARE,
    STRICT,
    TARGETS,
    WITH_ALL,
    build_sketch,
    measure,
    run,
)


@pytest.mark.parametrize("target", TARGETS)
def test_the_library_is_small_and_needs_no_heap(target, tmp_path):
    size = measure(target, tmp_path)
    # The AVR misses the aim of 4 kB. Its bound only keeps it from growing unnoticed.
    assert size.flash <= (5532 if target == "ATmega328P" else 4096)
    assert size.ram < 256
    assert {name for name in size.imports if not name.startswith("__")} <= {"memcpy", "memset"}


@pytest.mark.parametrize(
    ("target", "options"),
    [("Cortex-M0+", WITH_ALL[:2]), ("ATmega328P", WITH_ALL[1:]), ("Cortex-M4F", WITH_ALL[2:])],
)
def test_the_options_need_no_maths_library_and_no_heap(target, options, tmp_path):
    imports = measure(target, tmp_path, *options).imports
    assert {name for name in imports if not name.startswith("__")} <= {"memcpy", "memset"}


def test_the_sketch_links_against_the_arduino_core(tmp_path):
    timer_1_compare_a = "T __vector_11"
    assert timer_1_compare_a in run("avr-nm", build_sketch(tmp_path))


def test_the_manuals_examples_compile(tmp_path):
    users_own = """
        #include <stdbool.h>
        #include <stdint.h>
        float kp, ki, speed, load, injection, current, read_sensor(void), pid(float, float);
        void mask_control_interrupt(bool), drive(float), reset_pid(void), uart_write(uint8_t);
        void can_send(int, const uint8_t *, uint8_t);
        bool uart_has_byte(void), uart_has_room(void), can_has_room(void);
        uint8_t uart_read(void), can_receive(int, uint8_t *);
    """
    manual = (FIRMWARE.parents[1] / "docs/guides/firmware.md").read_text()
    over_uart, over_can, options = re.findall(r"```c\n(.*?)```", manual, re.DOTALL)
    (tmp_path / "manual.c").write_text(users_own + over_uart + over_can + options)
    run("gcc", *STRICT, *WITH_ALL, "-c", "manual.c", folder=tmp_path)
