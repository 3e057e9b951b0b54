"""Fills a template. Every value is escaped, so users' text stays text."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from scheduler.domain.units import format_duration, format_size
from scheduler.formats.output import replacing
from scheduler.formats.summary import counted, figure, percent

if TYPE_CHECKING:
    from jinja2 import Environment

_TEMPLATES = Path(__file__).with_name("templates")


def render(template: str | Path, /, **values: object) -> str:
    """The page from one of our templates, by name, or from a file that extends "base.html"."""
    path = _TEMPLATES / template
    return _environment(path.parent).get_template(path.name).render(values)


def write_page(html: str, path: str | Path) -> None:
    with replacing(Path(path)) as stream:
        stream.write(html)


@cache
def _environment(folder: Path) -> "Environment":
    import jinja2

    from scheduler.formats.broadcasts import merged
    from scheduler.formats.report.senders import sender_chains

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([folder, _TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        duration=format_duration, size=format_size, counted=counted, figure=figure, percent=percent
    )
    environment.globals.update(merged=merged, sender_chains=sender_chains)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
