import pytest

from benchmarks import paper_circles, paper_gels
from benchmarks.support.pages import DOCS, with_section
from tests.support.scans import small_simulation


def cells(table):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


def test_a_section_is_rewritten_in_place():
    page = (DOCS / "validation.md").read_text("utf-8")
    once = with_section(page, "table1", "| \\1 |\n")
    assert "| \\1 |" in once
    assert "GF, constant T1 |" not in once
    assert once.endswith(page[page.index("<!-- /table1") :])
    assert with_section(once, "table1", "| \\1 |\n") == once
    with pytest.raises(ValueError, match="table9"):
        with_section(page, "table9", "")


def test_table_1_shows_the_bias_of_the_exponential(tmp_path, monkeypatch):
    def small(phantom, acceleration, **made):
        return small_simulation(phantom=phantom, acceleration=acceleration, size=64, **made)

    monkeypatch.setattr(paper_gels, "simulate", small)
    rows = cells(paper_gels.table1(tmp_path / "table1.png"))
    worst = [float(row[-1].rstrip("%")) for row in rows]
    assert worst[::2] == [28.3, -1.0, -7.9]  # as the paper states them
    assert worst[1] > 10
    assert abs(worst[3]) < 3
    assert (tmp_path / "table1.png").read_bytes().startswith(b"\x89PNG")


def test_the_sampled_fit_loses_density_at_long_t2_only_with_few_samples():
    made = {"phantom": "circles", "acceleration": 1, "coils": 1, "snr": 1e4, "echoes": 17}
    circles = small_simulation(pulses=paper_circles._GAUSSIAN, **made)
    few, many = (paper_circles._sampled_fit(circles, samples)[1] for samples in (128, 512))
    ratios = [(few / (many + 1e-30))[circles.labels[0] == label].mean() for label in (1, 3)]
    assert ratios == pytest.approx([1, 0.8], abs=0.04)
