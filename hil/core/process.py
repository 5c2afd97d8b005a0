"""Settings of the whole process that make many small computations faster."""

from __future__ import annotations

import gc
import os
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module

OBJECTS_PER_COLLECTION = 50_000
KEPT_BYTES = 16 << 20


def configure_process() -> None:
    """For a process that is hil-tuner's alone, before it imports numpy."""
    # The matrices are tiny: more threads only spin, and would take the core that the link needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' many objects live until the exit, so frequent collections only cost time.
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    # glibc keeps twice the largest block that was freed, and gives the rest back to the system.
    # Without this block, the pages of temporary arrays would be asked for anew in each round.
    bytes(KEPT_BYTES)


def one_blas_thread() -> AbstractContextManager[object]:
    """The same limit on threads for a while, in a program that is the user's and has set none."""
    if "OPENBLAS_NUM_THREADS" in os.environ:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    import_module("scipy.linalg")  # it brings its own BLAS, and only a loaded one can be limited
    limits: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limits
