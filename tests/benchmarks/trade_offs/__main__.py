"""Several objectives: python -m tests.benchmarks.trade_offs [PART...]

The parts `peers` and `servo` need the extra `peers`.
"""

import sys

from tests.benchmarks.trade_offs.published import i_beam, large, peers, published
from tests.benchmarks.trade_offs.servo import servo

parts = {"published": published, "beam": i_beam, "peers": peers, "servo": servo, "large": large}
chosen = sys.argv[1:] or list(parts)
if not set(chosen) <= set(parts):
    sys.exit(f"the parts are: {', '.join(parts)}")
for name in chosen:
    parts[name]()
    print()
