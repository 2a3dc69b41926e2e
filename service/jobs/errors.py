"""What `Jobs` raises, beside InputError. Each message is a sentence that is safe to show."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager


class JobsError(Exception):
    pass


class JobNotFoundError(JobsError):
    def __init__(self) -> None:
        super().__init__("There is no such job. It may have been deleted, or have expired.")


class RegionNotFoundError(JobsError):
    def __init__(self) -> None:
        super().__init__("The job has no such region. It may have been removed from elsewhere.")


class ProtocolNotFoundError(JobsError):
    def __init__(self) -> None:
        super().__init__("No protocol of this name is stored.")


class ConflictError(JobsError):
    """The job's state rules the request out, or an idempotency key is reused for other content."""


class UploadTooLargeError(JobsError):
    pass


class StorageError(JobsError):
    """The data directory is full or cannot be written."""


class RetryLaterError(JobsError):
    retry_after_s = 5


class QueueFullError(RetryLaterError):
    pass


class ShuttingDownError(RetryLaterError):
    def __init__(self) -> None:
        super().__init__("The service is shutting down. Send the scan again once it is back.")


@contextmanager
def storing() -> Iterator[None]:
    """Turns the errors of writing to the data directory into a StorageError."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise StorageError(
            f"The service's disk is full ({error.strerror}). "
            "Delete old jobs or make room in its data directory, then try again."
            if full
            else f"The service cannot use its data directory ({error.strerror}). "
            "Check that disk, then try again."
        ) from error
