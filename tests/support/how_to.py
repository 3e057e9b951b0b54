"""Runs the commands of the how-to pages on diagnostics."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def commands(page):
    """Each `sh` block of the page."""
    return re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/how-to" / page).read_text(), re.DOTALL | re.MULTILINE)


def shown(page):
    """The lines of output that the page shows."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / "docs/how-to" / page).read_text(), re.DOTALL | re.MULTILINE)
    return next(text for language, text in blocks if not language).splitlines()


def path_with(folder, name, script):
    """A PATH with bisched, and with a stand-in for a benchmark that needs hardware."""
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    return f"{folder}:{Path(sys.executable).parent}:/usr/bin:/bin"
