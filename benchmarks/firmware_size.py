"""Flash and RAM of the firmware library: python -m benchmarks.firmware_size"""

import tempfile
from pathlib import Path

from tests.firmware.toolchain import TARGETS, WITH_SINE, build_sketch, measure, run, sizes


def main():
    print("| Target | Compiler | Flash | RAM | Stack, at most | `HIL_SINE` adds: flash, RAM |")
    print("|---" * 6 + "|")
    for target, (prefix, _) in TARGETS.items():
        with tempfile.TemporaryDirectory() as folder:
            size, larger = measure(target, Path(folder)), measure(target, Path(folder), WITH_SINE)
        compiler = f"{prefix}gcc {run(f'{prefix}gcc', '-dumpversion').strip()}"
        added = f"{larger.flash - size.flash} B, {larger.ram - size.ram} B"
        plain = f"{size.flash:,} B | {size.ram} B | {size.stack} B"
        print(f"| {target} | {compiler} | {plain} | {added} |")
    with tempfile.TemporaryDirectory() as folder:
        text, data, bss = sizes("avr-", build_sketch(Path(folder)))
    print(f"\nThe whole Heater sketch on an Uno: {text + data:,} B of flash, {data + bss} B of RAM")


if __name__ == "__main__":
    main()
