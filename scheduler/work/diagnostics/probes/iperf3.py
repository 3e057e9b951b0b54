"""`a` sends to an iperf3 server on `b`. The rate at which `b` received is the measurement."""

import json
import re

from scheduler.domain.readiness import Readiness, parse_ready
from scheduler.launchers.launcher import Exit, LaunchError
from scheduler.launchers.pairs import PairExit
from scheduler.work.diagnostics.probes.trial import Trial
from scheduler.work.diagnostics.results import Readout
from scheduler.work.exits import describe

_BANNER_SECONDS = 2
_PORTS_TRIED = 50
_CONNECT_SECONDS = 10
_LOOPBACK = re.compile(r"127\.[\d.]+|::1|localhost")
# Why a connection fails when the network is to blame, rather than a name or a local address.
_NETWORK = re.compile("refused|timed out|unreachable|No route|reset|is down|in progress", re.IGNORECASE)
_LOCAL_CURE = 'the local launcher can test only this machine\'s own addresses, so set launcher = "ssh" or "slurm"'


def run_iperf3(trial: Trial) -> Readout:
    address, seconds = trial.address(trial.b), int(trial.method.duration)
    patience = int(1000 * min(_CONNECT_SECONDS, trial.limit))
    words = ["iperf3", f"--client={address}", f"--time={seconds}", f"--connect-timeout={patience}", "--json"]
    # Binding proves that this machine is `a`. Else the test would clear a host that took no part in it.
    if trial.local:
        words.append(f"--bind={trial.address(trial.a)}")
    server = ["iperf3", "--server", "--one-off", "--forceflush", "--interval=0"]
    # Not elsewhere: a host may resolve its own name to a loopback address, or sit behind NAT.
    if trial.local or _LOOPBACK.fullmatch(address):
        server.append(f"--bind={address}")
    ports = range(trial.method.port, min(trial.method.port + _PORTS_TRIED, 65536))
    for port in ports:
        ending = _run_at(trial, port, [*words, "--interval=0"], server)
        if ending.a.status is not None:
            return read_iperf3(ending.a, trial.local)
        if ending.b.status is None:
            raise LaunchError(f"the iperf3 server on {trial.b.name} did not start in time; check the host")
        if not ending.unready and "in use" not in ending.b.stderr + ending.b.stdout:
            return Readout(False, note=f"the server on {trial.b.name} gave up ({describe(ending.b)})")
        if "in use" not in ending.b.stderr + ending.b.stdout:
            cause = (ending.b.stderr.strip() or describe(ending.b)).splitlines()[0]
            cure = _LOCAL_CURE if trial.local else "check that it is 3.2 or later"
            raise LaunchError(f"the iperf3 server for {trial.b.name} did not start ({cause}); {cure}")
    raise LaunchError(f"ports {ports[0]} to {ports[-1]} are all taken on {trial.b.name}; choose another --port")


def _run_at(trial: Trial, port: int, client: list[str], server: list[str]) -> PairExit:
    """Only the banner shows that it is our server which has the port. But 3.2 to 3.6 do not flush it."""
    client, server = [*client, f"--port={port}"], [*server, f"--port={port}"]
    ending = trial.run_with_server(client, server, parse_ready("listening on"), _BANNER_SECONDS)
    if ending.unready and ending.b.status is None:  # It has not found the port taken, or it would have ended.
        return trial.run_with_server(client, server, Readiness(port=port), trial.limit)
    return ending


def read_iperf3(ending: Exit, local: bool) -> Readout:
    """The exit status is no guide: with --json, iperf3 may report an error and still exit with 0."""
    try:
        report, _ = json.JSONDecoder().raw_decode(ending.stdout[ending.stdout.index("{") :])
        error = str(report.get("error") or "")
        rate = 0.0 if error else float(report["end"]["sum_received"]["bits_per_second"]) / 8
    except (ValueError, KeyError, TypeError):
        raise LaunchError(f"iperf3 gave no report ({describe(ending)}); check that it is 3.2 or later") from None
    if "busy" in error:
        raise LaunchError(f"iperf3: {error}")
    if "unable to connect to server" in error and not _NETWORK.search(error.rpartition(": ")[2]):
        raise LaunchError(f"iperf3: {error}; {_LOCAL_CURE if local else 'check the name, or give --address'}")
    if error or not rate:
        return Readout(False, note=error or "no data arrived")
    return Readout(True, rate, "B/s")
