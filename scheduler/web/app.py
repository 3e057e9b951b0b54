"""The web application, put together."""

from collections.abc import Collection
from functools import cache
from importlib.metadata import version

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException as RoutingError
from starlette.types import ASGIApp

from scheduler.domain.errors import SchedulerError, StoreError
from scheduler.formats.report import render
from scheduler.web import routes, views
from scheduler.web.backend import Backend
from scheduler.web.guard import MAX_BODY, Guard, cookie_name, problem
from scheduler.web.hosts import Verdicts
from scheduler.web.sharing import SharedViews
from scheduler.web.timeline import LiveTimeline
from scheduler.web.tokens import SESSION_SECONDS, Tokens

_ABOUT = (
    "Every route under `/api` needs `Authorization: Bearer TOKEN`. A list comes in pages: while there is more, "
    f'the `Link` header has the address of the next, as `rel="next"`. A body is at most {MAX_BODY:,} bytes.'
)


class _Login(BaseModel):
    """What the login form sends."""

    token: str


def create_app(backend: Backend, tokens: Tokens, names: Collection[str] = ()) -> ASGIApp:
    """`names` are those that it answers to, besides the addresses of this machine."""
    # FastAPI's own pages on the API would load their scripts from the internet.
    app = FastAPI(
        title="bisched",
        version=version("biprocessor-scheduler"),
        description=_ABOUT,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend, app.state.timeline, app.state.verdicts = backend, LiveTimeline(backend), Verdicts(backend)
    app.include_router(routes.router)
    app.include_router(views.router, dependencies=[Depends(_require_login)])
    for error in (SchedulerError, RoutingError, RequestValidationError):
        app.add_exception_handler(error, _refuse)

    @app.post("/login", include_in_schema=False)
    async def log_in(request: Request, login: _Login) -> Response:
        if (role := tokens.role_of(login.token)) is None:
            return problem(401, "That is not the token. `bisched token` prints it, on the service's machine.")
        secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
        answer = Response(status_code=204)
        answer.set_cookie(cookie_name(request), tokens.new_session(role), SESSION_SECONDS, secure=secure, httponly=True)
        return answer

    @app.post("/logout", include_in_schema=False)
    async def log_out(request: Request) -> Response:
        answer = Response(status_code=204)
        answer.delete_cookie(cookie_name(request))
        return answer

    @app.get("/live.js", include_in_schema=False)
    async def script() -> Response:
        return Response(_asset("all.js"), media_type="text/javascript")

    @app.get("/live.css", include_in_schema=False)
    async def style() -> Response:
        return Response(_asset("live.css"), media_type="text/css")

    return Guard(SharedViews(app), tokens, names)


async def _require_login(request: Request) -> None:
    if request.scope["role"] is None:
        raise HTTPException(401)


async def _refuse(request: Request, error: Exception) -> Response:
    """No answer repeats the input, which may be a token."""
    if isinstance(error, RequestValidationError):
        findings = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()[:20])
        status, detail = 422, "; ".join(findings)
        if request.method == "POST" and "json" not in request.headers.get("content-type", ""):
            detail = "the body must be a JSON object, sent with `Content-Type: application/json`"
    elif isinstance(error, RoutingError):
        status, detail = error.status_code, error.detail
    else:
        status, detail = 503 if isinstance(error, StoreError) else 400, str(error)
    path = request.scope["path"]
    if request.method != "GET" or f"{path}/".startswith("/api/"):
        answer = problem(status, detail)
        answer.headers.update(getattr(error, "headers", None) or {})
        return answer
    if request.scope["role"] is None:
        return HTMLResponse(render(views.TEMPLATES / "login.html"), 200 if path == "/" else 401)
    return HTMLResponse(render(views.TEMPLATES / "problem.html", detail=detail).encode(errors="replace"), status)


@cache
def _asset(name: str) -> str:
    return render(views.TEMPLATES / name)
