"""Who may ask: bearer tokens, or without tokens only this machine's own programs and pages."""

import hashlib
import hmac
from collections.abc import Iterable
from urllib.parse import urlsplit

from pydantic import SecretStr
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.http.problems import problem
from service.settings import Settings, is_loopback

_PUBLIC_PATHS = {"/", "/docs", "/openapi.json", "/healthz", "/readyz"}
_BROWSER_RULES = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def is_public(path: str) -> bool:
    """Whether a path is free of job data. Whatever is not listed here is guarded."""
    return path in _PUBLIC_PATHS or path.startswith("/assets/")


class Access:
    """Middleware, so that a refusal comes before any of the body is read."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._digests = _digests((*settings.tokens, *settings.admin_tokens))
        self._hosts = {name.lower() for name in settings.allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_rules(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_BROWSER_RULES)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send_with_rules)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, public = Headers(scope=scope), is_public(scope["path"])
        if self._digests:
            return None if public else self._token_refusal(headers.get("authorization", ""))
        # A rebound DNS name reaches loopback too, but the browser still sends that name.
        host = _host_name(headers.get("host", ""))
        if not is_loopback(host) and host not in self._hosts:
            return problem(
                403,
                "Without tokens the server answers only to localhost or a loopback address. "
                "Use that name, or set GFMARTINI_TOKENS or GFMARTINI_ALLOWED_HOSTS.",
            )
        if not public and _comes_from_another_site(headers):
            return problem(403, "A page from another origin may not use this server.")
        return None

    def _token_refusal(self, authorization: str) -> Response | None:
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer":
            detail = "This server needs a token. Send the header 'Authorization: Bearer TOKEN'."
            return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        if _is_among(token, self._digests):
            return None
        detail = "The token is not one that this server knows. Ask its administrator for one."
        return problem(401, detail, {"WWW-Authenticate": 'Bearer error="invalid_token"'})


def is_admin(headers: Headers, settings: Settings) -> bool:
    """For a request that has been let in. Without admin tokens, everyone is."""
    token = headers.get("authorization", "").partition(" ")[2]
    return not settings.admin_tokens or _is_among(token, _digests(settings.admin_tokens))


def _digests(tokens: Iterable[SecretStr]) -> list[bytes]:
    return [hashlib.sha256(token.get_secret_value().encode()).digest() for token in tokens]


def _is_among(token: str, digests: list[bytes]) -> bool:
    """Digests hide a token's length, and the sum hides which token matched."""
    given = hashlib.sha256(token.strip().encode("latin-1")).digest()
    return sum(hmac.compare_digest(given, known) for known in digests) > 0


def _host_name(header: str) -> str:
    try:
        return "" if "@" in header else urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _comes_from_another_site(headers: Headers) -> bool:
    own = {f"{scheme}://{headers['host']}" for scheme in ("http", "https")}
    foreign_origin = any(origin not in own for origin in headers.getlist("origin"))
    # Images, scripts and links carry no Origin.
    return foreign_origin or headers.get("sec-fetch-site") in ("cross-site", "same-site")
