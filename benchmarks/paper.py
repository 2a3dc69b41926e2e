"""Repeat the experiments of Sumpf et al. (2014) on simulated data; update docs/validation.md."""

from benchmarks import paper_circles, paper_gels
from benchmarks.paper_calibration import calibration_table
from benchmarks.support.pages import DOCS, update_page

_SECTIONS = {
    "figure3": lambda: paper_circles.figure3(DOCS / "images/paper-figure3.png"),
    "table1": lambda: paper_gels.table1(DOCS / "images/paper-table1.png"),
    "table2": lambda: paper_gels.table2(DOCS / "images/paper-table2.png"),
    "calibration": calibration_table,
}

if __name__ == "__main__":
    update_page("validation", _SECTIONS, __doc__)
