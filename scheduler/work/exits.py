"""How a program ended, in words. Every kind that runs programs says it alike."""

import signal

from scheduler.launchers.launcher import Exit


def describe(ending: Exit) -> str:
    """Why a program that ended by itself failed, with the last thing that it said."""
    status = ending.status or 0
    cause = f"exit status {status}" if status >= 0 else f"ended by a signal ({signal.strsignal(-status)})"
    said = (ending.stderr.strip() or ending.stdout.strip()).splitlines()
    return f"{cause}: {said[-1][-300:]}" if said else cause
