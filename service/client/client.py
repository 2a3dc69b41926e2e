"""Upload a scan, follow its job and download the maps, through outages of the service."""

import ipaddress
import json
import ssl
import tempfile
import time
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

from api_schemas.base import stated
from api_schemas.jobs import Job, Progress
from api_schemas.options import Options
from api_schemas.protocols import ProtocolList
from gfmartini.errors import InputError
from gfmartini.formats.folder import write_files
from service.client.errors import ServiceError, UnavailableError, check_reply, connection_error
from service.client.packing import packed

_Result = TypeVar("_Result")
_Model = TypeVar("_Model", bound=BaseModel)
_File = str | PathLike[str]

# The answer to an upload comes once the whole scan has been checked.
_UPLOAD_TIMEOUT = httpx.Timeout(600, connect=10)
_TIMEOUT = httpx.Timeout(60, connect=10)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 5.0


class Client:
    """A connection to one service.

    While the service is down or busy, each request is repeated for up to `retry_for_s`, and
    `on_retry` hears why. A refused scan or option raises InputError, anything else ServiceError.
    """

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        ca_file: _File | None = None,
        retry_for_s: float = 60,
        on_retry: Callable[[str], None] | None = None,
    ) -> None:
        base_url = _parse_url(url)
        self._http = httpx.Client(
            base_url=base_url,
            headers=_authorization(token),
            verify=_trusted_certificates(ca_file),
            timeout=_TIMEOUT,
            trust_env=not _is_loopback(base_url.host),  # a proxy cannot reach our loopback
        )
        self._retry_for_s, self._on_retry = retry_for_s, on_retry

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(
        self,
        scan: _File,
        options: Options | None = None,
        *,
        b1_map: _File | None = None,
        t1_map: _File | None = None,
        sequence: _File | None = None,
        priority: int | None = None,
        pacs: Sequence[str] = (),
        label: str = "",
        idempotency_key: str | None = None,
        on_upload: Callable[[int, int], None] | None = None,
    ) -> Job:
        """Uploads a scan and returns its job. `on_upload` is called with (bytes sent, in all).

        A folder of echo images goes as a zip archive. Retries make one job. To get that across
        separate calls too, pass the same key.
        """
        fields: dict[str, str | list[str]] = {"pacs": [pacs] if isinstance(pacs, str) else [*pacs]}
        if options is not None:  # keys left unset must not hide those of a stored protocol
            fields["options"] = json.dumps(stated(options), separators=(",", ":"))
        if priority is not None:
            fields["priority"] = str(priority)
        if label:
            fields["label"] = _encodable(label)
        paths = {"b1_map": b1_map, "t1_map": t1_map, "sequence": sequence}
        with ExitStack() as stack:
            # The part is named after its field, as a file's own name may identify the patient.
            files = {n: (n, stack.enter_context(_open(p))) for n, p in paths.items() if p}
            files["file"] = "file", stack.enter_context(packed(Path(scan)) or _open(scan))
            form = self._http.build_request("POST", "/v1/jobs", data=fields, files=files)
            form.headers["Idempotency-Key"] = idempotency_key or uuid.uuid4().hex
            return self._retry(lambda: self._upload(form, on_upload))

    def job(self, job_id: str) -> Job:
        """The job as it is now."""
        return self._retry(lambda: _parse_job(self._http.get(_route(job_id))))

    def set_label(self, job_id: str, label: str) -> Job:
        """Changes the job's label. An empty one removes it."""
        body = {"label": _encodable(label)}
        return self._retry(lambda: _parse_job(self._http.patch(_route(job_id), json=body)))

    def wait(self, job_id: str, on_progress: Callable[[Progress], None] | None = None) -> Job:
        """Returns the job once it has succeeded, failed or been cancelled."""
        report = on_progress or (lambda _: None)
        while True:
            job = self.job(job_id)
            report(job.progress)
            if job.state.is_final:
                return job
            if not self._follow(job_id, report):
                time.sleep(_FIRST_PAUSE_S)

    def download(self, job_id: str, folder: _File) -> None:
        """Saves a succeeded job's dicom/, nifti/ and preview.png, in place of earlier maps."""
        try:
            write_files(Path(folder), self._results(job_id))
        except InputError:
            raise
        except (ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise ServiceError(f"The server's archive is damaged or unsafe: {error}.") from None

    def delete(self, job_id: str) -> None:
        """Stops the job and removes it from the service with all its data."""
        self._retry(lambda: check_reply(self._http.delete(_route(job_id))))

    def protocols(self) -> dict[str, Options]:
        """The options of each stored protocol, by its name."""
        found = self._retry(lambda: _parse(ProtocolList, self._http.get("/v1/protocols"), "list"))
        return {p.name: Options.model_validate(p.options, extra="ignore") for p in found.protocols}

    def set_protocol(self, name: str, options: Options) -> None:
        """Adds a protocol, or replaces all of its options. Earlier jobs keep their settings."""
        if not name.strip(" ."):  # a URL would lose it
            raise InputError("Give the protocol's name.")
        route = f"/v1/protocols/{quote(_encodable(name, 'name'), safe='')}"
        self._retry(lambda: check_reply(self._http.put(route, json={"options": stated(options)})))

    def _upload(self, form: httpx.Request, on_upload: Callable[[int, int], None] | None) -> Job:
        body = _counted_body(form, on_upload or (lambda *_: None))
        reply = self._http.post(
            form.url, headers=form.headers, content=body, timeout=_UPLOAD_TIMEOUT
        )
        if (status := reply.status_code) in (404, 405):  # no other scan would fare better
            raise ServiceError(
                f"Nothing takes scans at {form.url.path}; check the URL. "
                "It is the dashboard's address, without /v1 or a route.",
                status,
            )
        return _parse_job(reply)

    def _follow(self, job_id: str, report: Callable[[Progress], None]) -> bool:
        """Reports the job's events. False if the stream broke off before the job's end."""
        events = self._http.stream("GET", f"{_route(job_id)}/events")
        with suppress(httpx.RequestError, ValidationError), events as reply:
            for line in reply.iter_lines():
                if line.startswith("data:"):
                    progress = Progress.model_validate_json(line.removeprefix("data:"))
                    if progress.state.is_final:
                        return True
                    report(progress)
        return False

    def _results(self, job_id: str) -> Iterator[tuple[str, bytes]]:
        for kind in ("dicom", "nifti"):
            with self._fetch(f"{_route(job_id)}/{kind}") as file, zipfile.ZipFile(file) as archive:
                for member in archive.infolist():
                    if not member.is_dir():
                        yield f"{kind}/{member.filename}", archive.read(member)
        with self._fetch(f"{_route(job_id)}/preview.png") as file:
            yield "preview.png", file.read()

    @contextmanager
    def _fetch(self, route: str) -> Iterator[BinaryIO]:
        def attempt() -> None:
            file.seek(0)
            file.truncate()
            with self._http.stream("GET", route) as reply:
                check_reply(reply)
                file.writelines(reply.iter_bytes())

        with tempfile.TemporaryFile() as file:
            self._retry(attempt)
            file.seek(0)
            yield file

    def _retry(self, attempt: Callable[[], _Result]) -> _Result:
        pause_s = _FIRST_PAUSE_S
        first_failure = None
        while True:
            try:
                return self._attempt(attempt)
            except UnavailableError as error:
                first_failure = first_failure or time.monotonic()
                waited_s = time.monotonic() - first_failure
                if waited_s + max(error.retry_after_s, 0) >= self._retry_for_s:
                    raise
                if self._on_retry:
                    self._on_retry(str(error))
                time.sleep(max(error.retry_after_s, min(pause_s, self._retry_for_s - waited_s)))
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _attempt(self, attempt: Callable[[], _Result]) -> _Result:
        try:
            return attempt()
        except httpx.RequestError as error:
            raise connection_error(error, self._http.base_url) from error


def _route(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def _encodable(text: str, what: str = "label") -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InputError(f"The {what} is not valid Unicode; check its encoding.") from None
    return text


def _parse_job(reply: httpx.Response) -> Job:
    return _parse(Job, reply, "job")


def _parse(model: type[_Model], reply: httpx.Response, what: str) -> _Model:
    check_reply(reply)
    try:
        # A newer service may report options that this version's strict models do not know.
        return model.model_validate_json(reply.content, extra="ignore")
    except ValidationError:
        raise ServiceError(
            f"The server's answer is not a gfmartini {what}; check the URL."
        ) from None


def _counted_body(form: httpx.Request, on_upload: Callable[[int, int], None]) -> Iterator[bytes]:
    """The multipart body from its start, read from disk a chunk at a time."""
    assert isinstance(form.stream, httpx.SyncByteStream)
    sent, total = 0, int(form.headers["Content-Length"])
    for chunk in form.stream:
        if (sent := sent + len(chunk)) > total:
            break
        yield chunk
        on_upload(sent, total)
    if sent != total:
        raise InputError("The file changed during its upload. Send it once it is fully written.")


def _open(path: _File) -> BinaryIO:
    if Path(path).exists() and not Path(path).is_file():
        raise InputError(f"{path} is not a regular file.")
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _parse_url(text: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        url = httpx.URL(text.strip())
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    raise InputError("The service's URL must look like http://HOST:PORT or https://HOST:PORT.")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _authorization(token: str | None) -> dict[str, str]:
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("The token holds a character that is not printable ASCII; copy it again.")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _trusted_certificates(ca_file: _File | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise InputError(f"Cannot read {ca_file} as a PEM file of CA certificates.") from None
