"""Routes for the regions that are kept with a job."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from api_schemas.regions import NewRegion, Region, RegionChange, RegionList
from service.http.backend import JobId, Served
from service.http.openapi import answers
from service.http.regions_csv import regions_csv

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Regions"])

RegionId = Annotated[int, Path(alias="region", description="The region's `id`.")]
_MapsOf = Annotated[
    str | None, Query(description="Another job of the same scan, to take the statistics from.")
]


@router.get("/regions")
def list_regions(backend: Served, job_id: JobId, maps_of: _MapsOf = None) -> RegionList:
    """The regions, oldest first, with their statistics."""
    jobs = backend.jobs
    return jobs.regions(job_id, None if maps_of is None else jobs.full_id(maps_of))


@router.get("/regions.csv", **answers("text/csv"))
def get_regions_csv(backend: Served, job_id: JobId) -> Response:
    """The same as a table, which `gfmartini calibrate --regions` reads."""
    return Response(
        regions_csv(backend.jobs.get(job_id), backend.jobs.regions(job_id).regions),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="{job_id}-regions.csv"'},
    )


@router.post("/regions", status_code=201)
def add_region(backend: Served, job_id: JobId, region: NewRegion) -> Region:
    """Store a region. If the job has the very same one, that is the answer."""
    return backend.jobs.add_region(job_id, region)


@router.patch("/regions/{region}")
def change_region(
    backend: Served, job_id: JobId, region_id: RegionId, change: RegionChange
) -> Region:
    """Name, move or reshape a region, or give its known values."""
    return backend.jobs.change_region(job_id, region_id, change)


@router.delete("/regions/{region}", status_code=204)
def remove_region(backend: Served, job_id: JobId, region_id: RegionId) -> None:
    """Remove a region from this job. A rerun keeps its own copy."""
    backend.jobs.remove_region(job_id, region_id)
