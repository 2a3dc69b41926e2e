"""What `Jobs` raises, beside InputError. Each message is a sentence that is safe to show."""


class JobsError(Exception):
    pass


class JobNotFoundError(JobsError):
    def __init__(self) -> None:
        super().__init__("There is no such job. It may have been deleted, or have expired.")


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
