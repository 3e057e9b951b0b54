"""`a` pings `b`. Any answer is a pass, though a loss counts as slow. The best round trip is the measurement."""

import re

from scheduler.launchers.launcher import Exit, LaunchError
from scheduler.work.diagnostics.metrics import read_metric
from scheduler.work.diagnostics.probes.trial import Trial
from scheduler.work.diagnostics.results import Readout
from scheduler.work.exits import describe


def run_ping(trial: Trial) -> Readout:
    # In the C locale, so that its words can be read. The wait lets a distant host answer the last packet.
    options = ["-n", "-q", "-c", "3", "-i", "0.2", "-W", "2"]
    address = trial.address(trial.b)
    return read_ping(trial.run(["env", "LC_ALL=C", "ping", *options, "--", address]), address)


def read_ping(ending: Exit, address: str) -> Readout:
    """Raises LaunchError if ping could not try, as with an unknown name or no right to a socket."""
    if "packets transmitted" in ending.stdout:
        reading = read_metric("ping", ending.stdout)
        return reading._replace(note=f"no answer from {address}") if reading.note.startswith("no answer") else reading
    if re.search("unreachable|No route to host", ending.stderr):
        return Readout(False, note=f"no route to {address}")
    raise LaunchError(f"ping could not try {address} ({describe(ending)}); check the name, and that ping works there")
