import os

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# As in the command line: with tiny matrices, more threads only take the cores from other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
