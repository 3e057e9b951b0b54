"""The programs whose command lines bisched understands. Each is a module here, with a subclass of `tool.Tool`."""

import os
from collections.abc import Mapping, Sequence

from scheduler.domain.tools.rclone import Rclone
from scheduler.domain.tools.rsync import Rsync
from scheduler.domain.tools.tool import Tool

TOOLS: dict[str, type[Tool]] = {"rsync": Rsync, "rclone": Rclone}


def understand(words: Sequence[str], environment: Mapping[str, str]) -> Tool | None:
    """None for any other program. Raises InputError for a line of one of these that names no two ends."""
    tool = TOOLS.get(os.path.basename(words[0]))
    return tool(words, environment) if tool else None
