"""A job's regions as a table for spreadsheets, which `gfmartini calibrate` reads too."""

import csv
import io
import re

from api_schemas.jobs import Job
from api_schemas.regions import Region, RegionValues
from gfmartini.formats.text import one_line, spreadsheet_text
from service.jobs.region_values import outline_of

_HEADINGS = (
    *("region", "name", "slice", *RegionValues.model_fields),
    *("t2_ms", "t1_ms", "x", "y", "radius", "protocol", "job", "outline_px"),
)


def regions_csv(job: Job, regions: list[Region]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, _HEADINGS)
    writer.writeheader()
    writer.writerows(_row(job, region) for region in regions)
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel misreads all but ASCII


def _row(job: Job, region: Region) -> dict[str, object]:
    x, y, radius = outline_of(region).disc((job.scan.rows, job.scan.columns))
    measured = region.statistics.model_dump(exclude_none=True) if region.statistics else {}
    coordinates = " ".join(f"{value:.7g}" for point in region.points for value in point)
    return {
        "region": region.id,
        "name": spreadsheet_text(region.name),
        "slice": region.slice + 1,
        **{name: f"{value:.7g}" for name, value in measured.items()},
        "t2_ms": _known(region.known_t2_ms),
        "t1_ms": _known(region.known_t1_ms),
        "x": f"{x:.2f}",
        "y": f"{y:.2f}",
        "radius": f"{radius:.2f}",
        "protocol": spreadsheet_text(one_line(job.scan.protocol_name)),
        "job": job.id,
        "outline_px": f"{region.shape} {coordinates}",
    }


def _known(ms: float | None) -> str:
    """With three decimals, the reader would take 2.125 for a number with a thousands separator."""
    return "" if ms is None else re.sub(r"^\d\.\d{3}$", r"\g<0>0", f"{ms:.7g}")
