"""What can go wrong between a gateway and the service, and whether to try again."""

import ssl
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from gfmartini.errors import InputError

_REFUSED = {400, 413, 415, 422}
_OF_ONE_JOB = {404, 409, 500}
_PASSING = {408, 429, 502, 503, 504, 507}


class ServiceError(Exception):
    """The service could not do what was asked. `status` is the HTTP status, if it answered."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class JobError(ServiceError):
    """A fault of one job or scan. The next may not meet it, as it would a wrong token or URL."""


class UnavailableError(ServiceError):
    """The service is down, unreachable or busy; the same request may work later."""

    def __init__(self, message: str, status: int | None = None, retry_after_s: float = 0) -> None:
        super().__init__(message, status)
        self.retry_after_s = retry_after_s


def check_reply(reply: httpx.Response) -> None:
    """Raises the error that an unsuccessful reply stands for."""
    if reply.is_success:
        return
    status, detail = reply.status_code, _detail(reply)
    message = detail or f"The server answered {status} {reply.reason_phrase}; check the URL."
    if status == 401 and "Authorization" not in reply.request.headers:
        message = (
            "The service needs a token. Give it with --token or in GFMARTINI_TOKEN, "
            "or as `token` to the Python client."
        )
    if status in _PASSING:
        raise UnavailableError(message, status, _retry_after_s(reply))
    if status in _REFUSED and detail:
        raise InputError(message)
    raise (JobError if status in _OF_ONE_JOB and detail else ServiceError)(message, status)


def connection_error(error: httpx.RequestError, url: httpx.URL) -> ServiceError:
    """Waiting cures a broken connection, but not a bad certificate or the wrong scheme."""
    address = url.netloc.decode()
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return ServiceError(
                f"The certificate of {address} is not trusted ({cause.verify_message}). "
                "Give the CA file that signed it, and use the host name that it names."
            )
        if isinstance(cause, ssl.SSLError) and cause.reason == "WRONG_VERSION_NUMBER":
            return ServiceError(f"{address} does not speak TLS; try http:// in the URL.")
        cause = cause.__cause__ or cause.__context__
    reason = str(error).rstrip(".") or type(error).__name__
    return UnavailableError(
        f"No answer from the service at {address} ({reason}). "
        "Check that `gfmartini serve` runs there, and that this is its HTTP port."
    )


def _detail(reply: httpx.Response) -> str:
    reply.read()
    try:
        return str(reply.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return ""


def _retry_after_s(reply: httpx.Response) -> float:
    """The header is a number of seconds or, from some proxies, a date."""
    value = reply.headers.get("Retry-After", "")
    try:
        if value.isdigit():
            return float(value)
        return (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0
