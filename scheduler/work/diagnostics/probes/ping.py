"""`a` pings `b`. Any answer is a pass, and the best round trip is the measurement."""

import re

from scheduler.launchers.launcher import Exit, LaunchError
from scheduler.work.commands.kind import describe
from scheduler.work.diagnostics.probes.trial import Reading, Trial

_COUNTS = re.compile(r"(\d+) packets transmitted, (\d+) (?:packets )?received")
_BEST = re.compile(r"min/avg/max\S* = ([\d.]+)/")


def run_ping(trial: Trial) -> Reading:
    # In the C locale, so that its words can be read. The wait lets a distant host answer the last packet.
    options = ["-n", "-q", "-c", "3", "-i", "0.2", "-W", "2"]
    address = trial.address(trial.b)
    return read_ping(trial.run(["env", "LC_ALL=C", "ping", *options, "--", address]), address)


def read_ping(ending: Exit, address: str) -> Reading:
    """Raises LaunchError if ping could not try, as with an unknown name or no right to a socket."""
    if counts := _COUNTS.search(ending.stdout):
        sent, received = map(int, counts.groups())
        if not received:
            return Reading(False, note=f"no answer from {address}")
        note = f"{address} answered {received} of {sent} packets" if received < sent else ""
        best = _BEST.search(ending.stdout)
        return Reading(True, float(best[1]) / 1000, "s", note) if best else Reading(True, note=note)
    if re.search("unreachable|No route to host", ending.stderr):
        return Reading(False, note=f"no route to {address}")
    raise LaunchError(f"ping could not try {address} ({describe(ending)}); check the name, and that ping works there")
