"""Self-contained HTML pages about runs and scored logs."""

from hil.reports.page import check_target
from hil.reports.score_page import write_score_page

__all__ = ["check_target", "write_score_page"]
