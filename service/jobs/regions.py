"""A job's regions. A change is on disk before it is answered, and changes take turns."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from api_schemas.input_options import RAW_ONLY
from api_schemas.options import Options
from api_schemas.regions import MAX_REGIONS, NewRegion, Region, RegionChange, RegionList
from gfmartini.errors import InputError
from gfmartini.fitting.regions import Region as KnownRegion
from service.jobs.entry import Entry
from service.jobs.errors import (
    ConflictError,
    JobNotFoundError,
    RegionNotFoundError,
    StorageError,
    storing,
)
from service.jobs.folder import DAMAGED, JobFolder, StoredRegions
from service.jobs.region_values import measure, outline_of
from service.jobs.results import JobResults


class JobRegions(JobResults):
    def regions(self, job_id: str, maps_of: str | None = None) -> RegionList:
        """With statistics of the job's own maps, or of those of the job `maps_of`."""
        stored = _read(self._registry.find(job_id))
        if maps_of is not None and not self._same_pixels(job_id, maps_of):
            raise ConflictError(
                "The maps of these jobs do not show the same pixels: their sizes, positions or "
                "ways of reading the scan differ."
            )
        measured = self._measured(maps_of or job_id, stored.regions)
        return RegionList(regions=measured, note=stored.note)

    def add_region(self, job_id: str, new: NewRegion) -> Region:
        """A repeat, as after a lost answer, gives the region that is already there."""
        with self._changing(job_id) as (entry, stored):
            region = _named(Region(id=stored.last_id + 1, revision=1, **new.model_dump()))
            if twin := next((r for r in stored.regions if _repeats(new, r)), None):
                region = twin
            elif len(stored.regions) >= MAX_REGIONS:
                raise InputError(f"A job holds at most {MAX_REGIONS} regions. Remove some first.")
            else:
                _check(region, entry)
                stored.regions.append(region)
                stored.last_id = region.id
        return self._measured(job_id, [region])[0]

    def change_region(self, job_id: str, region_id: int, change: RegionChange) -> Region:
        values = change.model_dump(exclude_unset=True, exclude={"revision"})
        with self._changing(job_id) as (entry, stored):
            before = _find(stored, region_id)
            region = _named(before.model_copy(update=values))
            if region != before:
                if change.revision not in (None, before.revision):
                    raise ConflictError("The region has meanwhile been changed from elsewhere.")
                _check(region, entry)
                region.revision += 1
                stored.regions[stored.regions.index(before)] = region
        return self._measured(job_id, [region])[0]

    def remove_region(self, job_id: str, region_id: int) -> None:
        with self._changing(job_id) as (_, stored):
            stored.regions.remove(_find(stored, region_id))

    def known_regions(self, job_id: str) -> list[KnownRegion]:
        """Those that have a known T2, as a calibration takes them."""
        entry = self._registry.find(job_id)
        return [
            KnownRegion(
                region.name,
                *outline_of(region).disc(_size(entry)),
                t2_ms=region.known_t2_ms,
                t1_ms=region.known_t1_ms,
                slice_index=region.slice,
                outline=outline_of(region),
            )
            for region in _read(entry).regions
            if region.known_t2_ms
        ]

    def _measured(self, job_id: str, regions: list[Region]) -> list[Region]:
        if not regions:
            return []
        finished, grid = self.finished_slices(job_id), self.scan_info(job_id).grid
        maps = lru_cache(1)(lambda index: self.slice_maps(job_id, index))
        values = {
            region.id: measure(region, maps(region.slice), grid)
            for region in sorted(regions, key=lambda region: region.slice)
            if region.slice in finished
        }
        return [r.model_copy(update={"statistics": values.get(r.id)}) for r in regions]

    def _same_pixels(self, job_id: str, other_id: str) -> bool:
        one, other = self.scan_info(job_id), self.scan_info(other_id)
        options = [self._registry.find(i).job.options for i in (job_id, other_id)]
        same_places = (one.grid, one.slices) == (other.grid, other.slices)
        return same_places and not _moving_option(*options)

    @contextmanager
    def _changing(self, job_id: str) -> Iterator[tuple[Entry, StoredRegions]]:
        entry = self._registry.find(job_id)
        with entry.disk:
            if entry.deleted:
                raise JobNotFoundError
            stored = _read(entry)
            yield entry, stored
            stored.note = None
            with storing():
                entry.folder.write_regions(stored)


def carry_regions(earlier: Entry, folder: JobFolder, options: Options) -> None:
    """Copy them for a rerun with `options`, or leave a note that says why not."""
    try:
        stored = _read(earlier)
    except StorageError:
        stored = StoredRegions(note="The earlier job's regions could not be read.")
    else:
        if not stored.regions:
            return
        if option := _moving_option(earlier.job.options, options):
            stored = StoredRegions(
                note=f"The earlier job's regions were not carried over: another {option} "
                "may put the anatomy on other pixels."
            )
    folder.write_regions(stored)


def _moving_option(one: Options, other: Options) -> str | None:
    return next((n for n in RAW_ONLY if getattr(one, n) != getattr(other, n)), None)


def _read(entry: Entry) -> StoredRegions:
    try:
        return entry.folder.read_regions()
    except DAMAGED:
        # Not chained, since the cause may quote a name into the log.
        raise StorageError(
            "The job's regions cannot be read. Restore or remove regions.json in its folder."
        ) from None


def _find(stored: StoredRegions, region_id: int) -> Region:
    if (region := next((r for r in stored.regions if r.id == region_id), None)) is None:
        raise RegionNotFoundError
    return region


def _size(entry: Entry) -> tuple[int, int]:
    return entry.job.scan.rows, entry.job.scan.columns


def _named(region: Region) -> Region:
    return region.model_copy(update={"name": region.name or f"Region {region.id}"})


def _repeats(new: NewRegion, region: Region) -> bool:
    return _named(region.model_copy(update=new.model_dump())) == region


def _check(region: Region, entry: Entry) -> None:
    if region.slice >= (slices := entry.job.scan.slices):
        raise InputError(f"This job's slices are numbered from 0 to {slices - 1}.")
    if region.known_t1_ms and region.known_t1_ms < (region.known_t2_ms or 0):
        raise InputError("The known T1 is shorter than the known T2. Check the two values.")
    outline_of(region).check(_size(entry))
