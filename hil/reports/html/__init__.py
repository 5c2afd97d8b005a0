"""Self-contained HTML pages about runs and scored logs."""

from hil.reports.html.page import check_target
from hil.reports.html.run_page import write_run_page
from hil.reports.html.score_page import write_score_page

__all__ = ["check_target", "write_run_page", "write_score_page"]
