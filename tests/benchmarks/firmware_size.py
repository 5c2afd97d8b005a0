"""Flash and RAM of the firmware library: python -m tests.benchmarks.firmware_size"""

import tempfile
from pathlib import Path

from tests.firmware.toolchain import TARGETS, build_sketch, measure, run, sizes


def main():
    print("| Target | Compiler | Flash | RAM | Stack, at most |\n|---|---|---|---|---|")
    for target, (prefix, _) in TARGETS.items():
        with tempfile.TemporaryDirectory() as folder:
            size = measure(target, Path(folder))
        compiler = f"{prefix}gcc {run(f'{prefix}gcc', '-dumpversion').strip()}"
        print(f"| {target} | {compiler} | {size.flash:,} B | {size.ram} B | {size.stack} B |")
    with tempfile.TemporaryDirectory() as folder:
        text, data, bss = sizes("avr-", build_sketch(Path(folder)))
    print(f"\nThe whole Heater sketch on an Uno: {text + data:,} B of flash, {data + bss} B of RAM")


if __name__ == "__main__":
    main()
