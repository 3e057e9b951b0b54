"""How a pair is tested. It is stored with each test, so that any dispatcher can run it."""

import hashlib
import json
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

from pydantic import ValidationError

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.readiness import parse_ready
from scheduler.domain.units import format_duration, parse_duration
from scheduler.formats.problems import explain
from scheduler.work.diagnostics.functions import register
from scheduler.work.diagnostics.limits import Limits
from scheduler.work.diagnostics.metrics import TOOLS

log = logging.getLogger(__name__)

_SECONDS = {"command": 1, "ping": 1, "iperf3": 2, "function": 1}
_ADDRESS = r"(?:\w[\w.:-]*)?\{\}[\w.:%-]*"
_LONGEST = 86400
_LEAST_TIMEOUT = 60
_FIRST_FIELDS = 7  # A spec has a later one only where it is set, so that stored requests keep their names.


@dataclass(frozen=True)
class Method:
    """The test that each pair is given."""

    probe: str = "command"
    command: str | None = None
    both_ways: bool = False
    duration: float = 1  # Of one direction: an estimate, but for iperf3 the time that it sends.
    timeout: float | None = None  # For one direction.
    port: int = 5201
    address: str | None = None  # A pattern in which {} stands for the host's name.
    command_b: str | None = None
    ready: str | None = None
    metric: str | None = None  # The name of a tool, or a regular expression.
    unit: str | None = None  # If set, a test must give a number in this unit, for the limits' sake.
    better: Literal["higher", "lower"] | None = None  # Of numbers that have no unit, where one must be given.
    function: str | None = None  # The name of a probe that is a Python function.

    @classmethod
    def of(
        cls,
        probe: str | Callable[..., object] | None,
        command: str | None,
        both_ways: bool,
        duration: float | str | None,
        timeout: float | str | None,
        port: int | None,
        address: str | None,
        command_b: str | None,
        ready: str | None,
        metric: str | None,
    ) -> Self | None:
        """None if no test is named."""
        if probe is not None and command is not None:
            raise InputError("--probe and --command both name the test; leave one out")
        if callable(probe):
            if port is not None or address is not None:
                raise InputError("a function is given the hosts' names; leave out `port` and `address`")
            _check_extras(None, command_b, ready, metric, None)
            seconds, limit = _time("--duration", duration) or _SECONDS["function"], _time("--timeout", timeout)
            return cls("function", None, both_ways, seconds, limit, metric=metric, function=register(probe))
        if probe not in (None, "ping", "iperf3"):
            raise InputError(f"{probe!r} is not a probe; choose ping or iperf3, or give --command")
        if port is not None and (probe != "iperf3" or not 1 <= port <= 65535):
            raise InputError("--port takes a number from 1 to 65535, and goes only with --probe iperf3")
        if address is not None and (probe is None or not re.fullmatch(_ADDRESS, address.replace("{rail}", "r"))):
            raise InputError("--address takes a pattern such as '{}-ib', and goes only with --probe")
        _check_extras(command, command_b, ready, metric, probe)
        if command is not None:
            _check_command("--command", command)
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
        return cls(
            probe, command, both_ways, float(seconds), limit, port or cls.port, address, command_b, ready, metric
        )

    def comparing(self, better: Literal["higher", "lower"] | None, limits: Limits | None) -> Self:
        """With what it must know of its numbers. A limit on one side only shows which side is the better."""
        if better is None and limits and None in limits[:2]:
            better = "higher" if limits.most is None else "lower"
        if better is None and not limits and self.metric not in TOOLS:
            log.warning("If --metric's number has no unit, higher counts as better. Give --better lower if it is not.")
            better = "higher"
        return replace(self, unit=limits.unit if limits else None, better=better)

    @property
    def title(self) -> str:
        """A command's arguments are left out, since they may hold a secret."""
        if self.function:
            return self.function.partition("#")[0]
        return self.probe if self.command is None else self.command.split()[0].strip("'\"")

    def history_key(self) -> str:
        """The same for tests whose numbers can be compared, whatever their limits and time-outs."""
        what = [self.probe, self.command, self.command_b, self.metric, self.address, self.both_ways]
        what.append((self.function and self.function.rpartition("#")[0]) or self.function)
        return hashlib.blake2b(json.dumps(what).encode(), digest_size=16).hexdigest()

    def time_limit(self, configured: float | None) -> float:
        """Seconds after which one direction of a test has failed. The configuration's must leave it time to pass."""
        if configured is not None and configured <= self.duration:
            configured = None
        return self.timeout or configured or max(_LEAST_TIMEOUT, 10 * self.duration)

    def spec(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)[:_FIRST_FIELDS]} | self.options()

    def options(self) -> dict[str, Any]:
        """Only what differs from the defaults, as a campaign may store it a million times."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) != each.default}


def _check_extras(
    command: str | None, command_b: str | None, ready: str | None, metric: str | None, probe: str | None
) -> None:
    if command_b is not None:
        if command is None:
            raise InputError("--command-b is the server for a --command; give that too")
        _check_command("--command-b", command_b)
    if ready is not None and command_b is None:
        raise InputError("--ready says when --command-b is ready; give that too, or leave it out")
    parse_ready(ready)
    if metric is None:
        return
    if probe not in (None, metric):
        raise InputError(f"--probe {probe} reads its own number; leave out --metric")
    tools = f"choose {', '.join(TOOLS)}, or give a regular expression such as 'rate=([0-9.]+)'"
    if metric not in TOOLS and re.fullmatch(r"[\w -]*", metric):
        raise InputError(f"--metric {metric!r} is no tool that can be read; {tools}")
    try:
        groups = re.compile(metric).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"--metric is no regular expression ({error}); {tools}") from None
    if groups > 2:
        raise InputError("--metric may have two groups, for the number and its unit; write the others as (?:...)")


def _check_command(option: str, command: str) -> None:
    try:
        Job(a="a", b="b", duration=1, command=command)
    except ValidationError as invalid:
        raise InputError(f"{option}: {explain(invalid.errors()[0])}") from None


def _time(option: str, value: float | str | None) -> float | None:
    if value is None:
        return None
    if not 0 < (seconds := parse_duration(value)) <= _LONGEST:
        raise InputError(f"{option} is {value}; give a time above zero and up to a day, such as 30s")
    return float(seconds)
