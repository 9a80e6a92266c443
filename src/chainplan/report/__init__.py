"""Results as self-contained HTML pages, and figures."""

from chainplan.report.comparisons import comparison_page
from chainplan.report.failures import stress_page
from chainplan.report.page import Page
from chainplan.report.plans import plan_page
from chainplan.report.providers import federation_page, market_page

__all__ = ["Page", "comparison_page", "federation_page", "market_page", "plan_page", "stress_page"]
