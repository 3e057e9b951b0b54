"""How a pair is tested. It is stored with each test, so that any dispatcher can run it."""

import re
from dataclasses import dataclass, fields
from typing import Any, Self

from pydantic import ValidationError

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.units import format_duration, parse_duration
from scheduler.formats.problems import explain

_SECONDS = {"command": 1, "ping": 1, "iperf3": 2}
_LONGEST = 86400
_LEAST_TIMEOUT = 60


@dataclass(frozen=True)
class Method:
    probe: str = "command"
    command: str | None = None
    both_ways: bool = False
    duration: float = 1  # Of one direction: an estimate, but for iperf3 the time that it sends.
    timeout: float | None = None  # For one direction.
    port: int = 5201
    address: str | None = None  # A pattern in which {} stands for the host's name.

    @classmethod
    def of(
        cls,
        probe: str | None,
        command: str | None,
        both_ways: bool,
        duration: float | str | None,
        timeout: float | str | None,
        port: int | None,
        address: str | None,
    ) -> Self | None:
        """None if no test is named."""
        if probe is not None and command is not None:
            raise InputError("--probe and --command both name the test; leave one out")
        if probe not in (None, "ping", "iperf3"):
            raise InputError(f"{probe!r} is not a probe; choose ping or iperf3, or give --command")
        if port is not None and (probe != "iperf3" or not 1 <= port <= 65535):
            raise InputError("--port takes a number from 1 to 65535, and goes only with --probe iperf3")
        if address is not None and (probe is None or not re.fullmatch(r"(?:\w[\w.:-]*)?\{\}[\w.:%-]*", address)):
            raise InputError("--address takes a pattern such as '{}-ib', and goes only with --probe")
        if command is not None:
            _check_command(command)
        elif probe is None:
            return None
        probe = probe or "command"
        seconds, limit = _time("--duration", duration) or _SECONDS[probe], _time("--timeout", timeout)
        if probe == "iperf3" and seconds % 1:
            raise InputError(f"iperf3 sends for whole seconds, not {seconds:g}; round --duration")
        if probe == "iperf3" and limit is not None and limit <= seconds:
            raise InputError(
                f"iperf3 sends for {format_duration(seconds)}, so every test would time out; raise --timeout"
            )
        return cls(probe, command, both_ways, float(seconds), limit, port or cls.port, address)

    @property
    def title(self) -> str:
        """A command's arguments are left out, since they may hold a secret."""
        return self.probe if self.command is None else self.command.split()[0].strip("'\"")

    def time_limit(self, configured: float | None) -> float:
        """Seconds after which one direction of a test has failed. The configuration's must leave it time to pass."""
        if configured is not None and configured <= self.duration:
            configured = None
        return self.timeout or configured or max(_LEAST_TIMEOUT, 10 * self.duration)

    def options(self) -> dict[str, Any]:
        """Only what differs from the defaults, as a campaign may store it a million times."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) != each.default}


def _check_command(command: str) -> None:
    try:
        Job(a="a", b="b", duration=1, command=command)
    except ValidationError as invalid:
        raise InputError(f"--command: {explain(invalid.errors()[0])}") from None


def _time(option: str, value: float | str | None) -> float | None:
    if value is None:
        return None
    if not 0 < (seconds := parse_duration(value)) <= _LONGEST:
        raise InputError(f"{option} is {value}; give a time above zero and up to a day, such as 30s")
    return float(seconds)
