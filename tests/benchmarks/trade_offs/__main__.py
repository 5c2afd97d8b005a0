"""Several objectives: python -m tests.benchmarks.trade_offs [PART...]

The parts `peers` and `servo` need the extra `peers`. `large` takes an hour or two.
"""

from tests.benchmarks.functions import run_parts
from tests.benchmarks.trade_offs.published import i_beam, large, peers, published
from tests.benchmarks.trade_offs.servo import servo

run_parts(published, i_beam, peers, servo, large)
