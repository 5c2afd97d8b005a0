"""Several objectives: python -m benchmarks.trade_offs [PART...]

The parts `peers` and `servo` need the extra `peers`. `large` takes an hour or two.
"""

from benchmarks.running import run_parts
from benchmarks.trade_offs.published import i_beam, large, peers, published
from benchmarks.trade_offs.servo import servo

run_parts(published, i_beam, peers, servo, large)
