"""Fuzzes both ends of the protocol at length: python -m benchmarks.fuzz_decoders [SEEDS]"""

import sys
import tempfile
from pathlib import Path

from tests.firmware.fuzzing import compare_devices, shake_c_library, shake_python_decoder
from tests.firmware.toolchain import WITH_ALL, build_harness

MESSAGES_PER_SEED = 10_000


def main(seeds):
    with tempfile.TemporaryDirectory() as folder:
        harness = build_harness(Path(folder), *WITH_ALL)
        for seed in range(1, seeds + 1):
            shake_python_decoder(seed, MESSAGES_PER_SEED)
            compare_devices(harness, seed, MESSAGES_PER_SEED, has_options=True)
            shake_c_library(harness, seed, MESSAGES_PER_SEED)
    print(
        f"{seeds * MESSAGES_PER_SEED:,} messages through each of three fuzzers, without a failure"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
