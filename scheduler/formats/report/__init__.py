"""Self-contained HTML pages that need no network."""

from scheduler.formats.report.pages import activity_html, notebook_html, plan_html
from scheduler.formats.report.rendering import render, write_page

__all__ = ["activity_html", "notebook_html", "plan_html", "render", "write_page"]
