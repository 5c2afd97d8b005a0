"""Flash and RAM of the firmware library: python -m benchmarks.firmware_size"""

import tempfile
from pathlib import Path

from tests.firmware.toolchain import TARGETS, WITH_SINE, build_sketch, measure, run, sizes


def main():
    options = (WITH_SINE, "-DHIL_INPUTS=3", "-DHIL_SIGNALS=1")
    adding = "".join(f" `{option[2:]}` adds |" for option in options)
    print(f"| Target | Compiler | Flash | RAM | Stack, at most |{adding}")
    print("|---" * 8 + "|")
    for target, (prefix, _) in TARGETS.items():
        with tempfile.TemporaryDirectory() as folder:
            size = measure(target, Path(folder))
            larger = [measure(target, Path(folder), option) for option in options]
        compiler = f"{prefix}gcc {run(f'{prefix}gcc', '-dumpversion').strip()}"
        added = " | ".join(f"{s.flash - size.flash:,} B, {s.ram - size.ram} B" for s in larger)
        plain = f"{size.flash:,} B | {size.ram} B | {size.stack} B"
        print(f"| {target} | {compiler} | {plain} | {added} |")
    with tempfile.TemporaryDirectory() as folder:
        text, data, bss = sizes("avr-", build_sketch(Path(folder)))
    print(f"\nThe whole Heater sketch on an Uno: {text + data:,} B of flash, {data + bss} B of RAM")


if __name__ == "__main__":
    main()
