"""What every request must pass before any route sees it."""

import json
from collections.abc import Collection
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from scheduler.web.tokens import Role, Tokens

MAX_BODY = 10_000_000  # Bytes.
_MAX_LOGIN = 4096
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_READING = ("GET", "HEAD")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    b"content-security-policy": _POLICY.encode(),
    b"cache-control": b"no-store",
    b"referrer-policy": b"same-origin",
    b"x-content-type-options": b"nosniff",
}


class _Refusal(Exception):
    """A status and its reason."""


def problem(status: int, detail: str) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return Response(json.dumps({"detail": detail}), status, headers, "application/json")


def cookie_name(request: Request) -> str:
    """A browser sends a host's cookies to all its ports, where other services may have other tokens."""
    return f"bisched-{urlsplit('//' + request.headers['host']).port or ''}".rstrip("-")


class Guard:
    """ASGI middleware that checks a request's host, origin, token and size. It leaves the role in `scope["role"]`."""

    def __init__(self, app: ASGIApp, tokens: Tokens, names: Collection[str]) -> None:
        self._app, self._tokens, self._names = app, tokens, {name.lower() for name in (*_LOOPBACK, *names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": list((_HEADERS | dict(message["headers"])).items())}
            await send(message)

        async def receive_again() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        request = Request(scope, receive)
        try:
            self._check_address(request)
            scope["role"] = self._role(request)
            unread = [await _body(request, MAX_BODY if scope["role"] is Role.OPERATOR else _MAX_LOGIN)]
        except _Refusal as refusal:
            await problem(*refusal.args)(scope, receive, send_guarded)
        except ClientDisconnect:
            pass
        else:
            await self._app(scope, receive_again, send_guarded)

    def _check_address(self, request: Request) -> None:
        """A foreign name may be one that a hostile page has pointed at this machine."""
        host, name = request.headers.get("host", "").lower(), None
        with suppress(ValueError):
            address = urlsplit(f"//{host}")
            name = address.hostname if address.netloc == host and "@" not in host and address.port != 0 else None
        if name not in self._names and name != (request.scope.get("server") or [""])[0]:
            raise _Refusal(403, "this service does not answer to that Host; start it with --http-name NAME")
        origin = request.headers.get("origin")
        foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        from_elsewhere = request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
        follows_link = request.headers.get("sec-fetch-mode") == "navigate" and request.method == "GET"
        if foreign or (from_elsewhere and not follows_link):
            raise _Refusal(403, "requests from other origins are refused; a proxy must pass on the Host header")

    def _role(self, request: Request) -> Role | None:
        """Outside /api, None is let through to the login page."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        has_token, changes = scheme.lower() == "bearer", request.method not in _READING
        if has_token:
            role = self._tokens.role_of(token)
        else:
            role = self._tokens.role_of_session(request.cookies.get(cookie_name(request), ""))
        if f"{request.scope['path']}/".startswith("/api/"):
            if role is None:
                raise _Refusal(401, "send `Authorization: Bearer TOKEN`; `bisched token` prints the token")
            if changes and role is Role.VIEWER:
                raise _Refusal(403, "the read-only token cannot change anything; use the full one")
            if changes and not has_token and "origin" not in request.headers:
                raise _Refusal(403, "only the page may act by its cookie; send `Authorization: Bearer TOKEN`")
        if "\0" in request.scope["path"] or b"%00" in request.scope["query_string"]:
            raise _Refusal(400, "the address holds a NUL character; remove it")
        return role


async def _body(request: Request, limit: int) -> bytes:
    too_large = _Refusal(413, f"the body is past the limit of {limit:,} bytes; send the jobs in parts")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)
