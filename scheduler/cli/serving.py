"""serve and token."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from scheduler.cli.logs import LogFormat, start_logging
from scheduler.cli.operating import Format, Verbose
from scheduler.cli.options import Config, Timezone, open_scheduler
from scheduler.cli.terminal import show


def _of_http(name: str, value: str, text: str) -> Any:
    return typer.Option(name, metavar=value, help=text, rich_help_panel="The live page and the HTTP API")


def serve(
    cron: Annotated[str, typer.Option(metavar="EXPR", help="Re-plan at each tick of this.")] = "*/5 * * * *",
    timezone: Timezone = None,
    metrics_port: Annotated[int | None, typer.Option(metavar="PORT", help="Serve metrics on 127.0.0.1.")] = None,
    http: Annotated[
        str | None, _of_http("--http", "[HOST:]PORT", "Serve them here. HOST is 127.0.0.1 unless given.")
    ] = None,
    names: Annotated[list[str] | None, _of_http("--http-name", "NAME", "Answer to this host name too.")] = None,
    certificate: Annotated[Path | None, _of_http("--tls-cert", "FILE", "Serve HTTPS with this certificate.")] = None,
    key: Annotated[Path | None, _of_http("--tls-key", "FILE", "The certificate's private key.")] = None,
    verbose: Verbose = False,
    log_format: Format = LogFormat.TEXT,
    config: Config = None,
) -> None:
    """Dispatch for ever. SIGTERM lets running slices finish, and SIGHUP reloads. A second service stands by."""
    start_logging(log_format, timed=True, level=logging.DEBUG if verbose else logging.INFO)
    with open_scheduler(config) as scheduler:
        scheduler.serve(
            cron,
            timezone=timezone,
            metrics_port=metrics_port,
            http=http,
            http_names=names or (),
            tls_cert=certificate,
            tls_key=key,
        )


def token(
    read_only: Annotated[bool, typer.Option("--read-only", help="The one for dashboards.")] = False,
) -> None:
    """Print the token of `serve --http`, as this account would use it."""
    from scheduler.web.tokens import Role, load_token

    show(load_token(Role.VIEWER if read_only else Role.OPERATOR))
