"""The view of the result of `crosscheck`, which differs from that of `solve` in its table."""

from pwtiar.api.views.modes import ResultView
from pwtiar.report.crosscheck import crosscheck_page
from pwtiar.report.page import Page
from pwtiar.studies.crosscheck import Crosscheck


class CrosscheckView(ResultView[Crosscheck]):
    record = Crosscheck

    def page(self) -> Page:
        return crosscheck_page(self.result)
