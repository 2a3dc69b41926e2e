"""Jobs: kept on disk, scheduled fairly, and worked off through Redis."""

from service.jobs.errors import (
    ConflictError,
    JobNotFoundError,
    JobsError,
    QueueFullError,
    RetryLaterError,
    ShuttingDownError,
    StorageError,
    UploadTooLargeError,
)
from service.jobs.facade import Jobs
from service.jobs.folder import Part
from service.jobs.intake import MAX_PRIORITY
from service.jobs.status import Status
from service.jobs.upload import Upload

__all__ = [
    "MAX_PRIORITY",
    "ConflictError",
    "JobNotFoundError",
    "Jobs",
    "JobsError",
    "Part",
    "QueueFullError",
    "RetryLaterError",
    "ShuttingDownError",
    "Status",
    "StorageError",
    "Upload",
    "UploadTooLargeError",
]
