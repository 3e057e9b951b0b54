"""The `bisched` command. Each subcommand parses, calls the API and prints."""

import atexit
import gc
import resource
import sys
import warnings
from contextlib import suppress

from scheduler.cli.app import app
from scheduler.cli.terminal import BROKEN_PIPE, drop_unwritten, prepare_streams, say
from scheduler.domain.errors import InvalidPlanError, SchedulerError

_OPEN_FILES = 8192  # Enough for a thousand commands at once.


def main() -> None:
    # By default the collector takes a third of a short command's time: during the imports, and again at the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    _allow_more_files()
    warnings.filterwarnings("ignore", module=r"asyncssh\.")  # On import it names ciphers that are deprecated.
    prepare_streams()
    try:
        try:
            app(prog_name="bisched")
        finally:
            sys.stdout.flush()
    except InvalidPlanError as error:
        say(f"Invalid plan: {error}")
        sys.exit(1)
    except BrokenPipeError:
        sys.exit(BROKEN_PIPE)
    except (SchedulerError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(2)
    finally:
        drop_unwritten()


def _allow_more_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _OPEN_FILES:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (_OPEN_FILES if hard < 0 else min(hard, _OPEN_FILES), hard))
