"""diagnose and campaigns."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scheduler.cli.adding import show_recurrence
from scheduler.cli.diagnoses import Shortlist, described
from scheduler.cli.logs import LogFormat, start_logging
from scheduler.cli.options import Config, Every, Json, Name, Timezone, open_scheduler, require_every
from scheduler.cli.progress import busy_bar, jobs_bar
from scheduler.cli.terminal import say, show, show_json, table
from scheduler.domain.errors import InputError

if TYPE_CHECKING:
    from scheduler.formats.topology import Topology
    from scheduler.work.diagnostics.checkup import Checkup
    from scheduler.work.diagnostics.diagnosis import Diagnosis


class ProbeName(StrEnum):
    """The choices of --probe."""

    PING = "ping"
    IPERF3 = "iperf3"


class Pairs(StrEnum):
    """The choices of --pairs."""

    ALL = "all"


class Better(StrEnum):
    """The choices of --better."""

    HIGHER = "higher"
    LOWER = "lower"


def _option(panel: str, text: str, metavar: str | None = None, *names: str, default: str | bool = True) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=default)


_WHO, _HOW, _NUMBER, _LIST = "Hosts and pairs", "The test", "Its number", "Lists for scontrol"
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write .json, .csv or .html too.")]
FaultyOnly = Annotated[bool, _option(_LIST, "Print only the faulty hosts, as a host list.", None, "--faulty-only")]
FlakyOnly = Annotated[bool, _option(_LIST, "Print only the flaky hosts.", None, "--flaky-only")]
SlowOnly = Annotated[bool, _option(_LIST, "Print only the slow hosts.", None, "--slow-only")]
MaxShare = Annotated[str | None, _option(_LIST, "Refuse to list more of the hosts than this.", "SHARE", default="1/3")]
Reasons = Annotated[bool, _option(_LIST, "Print a line for each host, with the reason.", None, "--reasons")]
_METRICS = "nccl, perftest, osu, iperf3, ping, qperf, or a regular expression."


def diagnose(
    hosts: Annotated[list[str] | None, _option(_WHO, "A Slurm host list or ClusterShell node set.", "LIST")] = None,
    hostfile: Annotated[str | None, _option(_WHO, "An MPI host file or plain list, or -.", "FILE")] = None,
    links: Annotated[str | None, _option(_WHO, "Test only these pairs: an edge list, GraphML or CSV.", "FILE")] = None,
    topology: Annotated[
        str | None, _option(_WHO, "Slurm's topology.conf, or a table of host and rack.", "FILE")
    ] = None,
    suspect: Annotated[list[str] | None, _option(_WHO, "Test only these, against a few others.", "HOSTS")] = None,
    rails: Annotated[str | None, _option(_WHO, "Adapters to fill {rail} with, as in 'mlx5_[0-7]'.", "LIST")] = None,
    pairs: Annotated[Pairs | None, _option(_WHO, "Test every pair, to find every faulty link.")] = None,
    faults: Annotated[int | None, _option(_WHO, "Just enough tests to find T faulty hosts.", "T")] = None,
    retests: Annotated[
        int | None, _option(_WHO, "Raise it to find rarer flakiness; 0: none.", "N", default="1")
    ] = None,
    liars: Annotated[int | None, _option(_WHO, "Up to T faulty hosts may report anything.", "T")] = None,
    max_tests: Annotated[
        int | None, _option(_WHO, "Stop after so many tests.", "N", default="6 a host and rail")
    ] = None,
    max_time: Annotated[str | None, _option(_WHO, "Stop after this long.", "TIME", default="1h or more")] = None,
    probe: Annotated[ProbeName | None, _option(_HOW, "A built-in test.")] = None,
    command: Annotated[str | None, _option(_HOW, "Your test of {a} and {b}; exit status 0 passes.", "TEXT")] = None,
    command_b: Annotated[str | None, _option(_HOW, "Its server, which runs on {b} and starts first.", "TEXT")] = None,
    ready: Annotated[
        str | None, _option(_HOW, "What the server prints, or port:N.", "TEXT", default="delay:1s")
    ] = None,
    both_ways: Annotated[bool, _option(_HOW, "Run each test from both of its hosts.", None, "--both-ways")] = False,
    duration: Annotated[str | None, _option(_HOW, "How long a test takes.", "TIME", default="1s; iperf3 2s")] = None,
    timeout: Annotated[str | None, _option(_HOW, "A longer test has failed.", "TIME", default="60s")] = None,
    port: Annotated[int | None, _option(_HOW, "The first port for iperf3 to try.", "N", default="5201")] = None,
    address: Annotated[str | None, _option(_HOW, "What a probe aims at, such as '{}-ib'.", "PATTERN")] = None,
    metric: Annotated[str | None, _option(_NUMBER, f"How to read it: {_METRICS}", "TOOL")] = None,
    least: Annotated[str | None, _option(_NUMBER, "A lower one is slow, as in '90 Gbit/s'.", "VALUE", "--min")] = None,
    most: Annotated[str | None, _option(_NUMBER, "A higher one is slow, as in 5us.", "VALUE", "--max")] = None,
    slow_factor: Annotated[float, _option(_NUMBER, "Flag a link this much worse than usual; 0: none.", "X")] = 3,
    better: Annotated[Better | None, _option(_NUMBER, "How to compare numbers that have no unit.")] = None,
    new_baseline: Annotated[
        bool, _option(_NUMBER, "Forget these hosts' earlier numbers, after a planned change.", None, "--new-baseline")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the rounds, and what they can detect.")] = False,
    every: Every = None,
    name: Name = None,
    timezone: Timezone = None,
    output: Output = None,
    faulty_only: FaultyOnly = False,
    flaky_only: FlakyOnly = False,
    slow_only: SlowOnly = False,
    max_share: MaxShare = None,
    reasons: Reasons = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every test.")] = False,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """Test hosts in pairs, and name the faulty hosts and links. Exits with 1 unless all is well."""
    from scheduler.formats.configuration import load_settings
    from scheduler.launchers import capabilities
    from scheduler.launchers.slurm.allocation import allocated_hosts, in_allocation, slurm_topology
    from scheduler.work.diagnostics.checkup import Checkup
    from scheduler.work.diagnostics.export import check_output

    shortlist = Shortlist.of(faulty_only, flaky_only, slow_only, max_share, reasons)
    require_every(every, name)
    _refuse_together(json=as_json, **shortlist.option)
    _refuse_together(dry_run=dry_run, every=every is not None, **shortlist.option)
    _refuse_together(every=every is not None, output=output is not None)
    _refuse_together(every=every is not None, new_baseline=new_baseline)
    start_logging(LogFormat.TEXT, level=logging.DEBUG if verbose else logging.INFO)
    logging.getLogger("scheduler.replanning").setLevel(logging.WARNING)  # How good a plan is does not matter here.
    if output:
        check_output(output, hostfile, links, topology, rounds=dry_run)
    listed = ",".join(hosts) if hosts else None
    switches: str | Topology | None = topology
    if in_allocation() and capabilities(load_settings(config)).has_allocation:
        listed = listed if hosts or hostfile or links else ",".join(allocated_hosts())
        switches = topology or slurm_topology()
    checkup = Checkup.of(
        listed,
        hostfile=hostfile,
        links=links,
        pairs=pairs.value if pairs else None,
        topology=switches,
        faults=faults,
        retests=retests,
        liars=liars,
        probe=probe.value if probe else None,
        command=command,
        command_b=command_b,
        ready=ready,
        metric=metric,
        min=least,
        max=most,
        both_ways=both_ways,
        duration=duration,
        timeout=timeout,
        port=port,
        address=address,
        slow_factor=slow_factor,
        better=better.value if better else None,
        suspect=",".join(suspect) if suspect else None,
        rails=rails,
        max_tests=max_tests,
        max_time=max_time,
        new_baseline=new_baseline,
    )
    if dry_run:
        _rehearse(checkup, output, as_json)
        return
    with open_scheduler(config) as scheduler:
        if every is not None:
            show_recurrence(scheduler.recur(checkup, every, timezone=timezone, name=name), as_json)
            return
        with jobs_bar("Testing") as watch:
            diagnosis = scheduler.diagnose(checkup, progress=watch)
    _deliver(diagnosis, output, shortlist, as_json)
    if diagnosis.campaign.state == "open":
        stopped = "Fix the test first." if diagnosis.halted else "Stopped."
        say(f"{stopped} The same command goes on; `bisched campaigns {diagnosis.campaign.id} --abandon` ends it.")
        raise typer.Exit(1 if diagnosis.halted else 130)
    raise typer.Exit(0 if diagnosis.is_clean else 1)


def campaigns(
    name: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="A campaign, 'last', or a recurrence for its latest verdict.")
    ] = None,
    abandon: Annotated[bool, typer.Option("--abandon", help="Cancel the tests that it has left.")] = False,
    count: Annotated[int, typer.Option(min=1, max=10**9, help="How many of the latest to list.")] = 20,
    output: Output = None,
    faulty_only: FaultyOnly = False,
    flaky_only: FlakyOnly = False,
    slow_only: SlowOnly = False,
    max_share: MaxShare = None,
    reasons: Reasons = False,
    as_json: Json = False,
    config: Config = None,
) -> None:
    """List diagnostic campaigns, or show the verdicts of one."""
    from scheduler.work.diagnostics.export import check_output

    shortlist = Shortlist.of(faulty_only, flaky_only, slow_only, max_share, reasons)
    _refuse_together(json=as_json, **shortlist.option)
    if name is None and (abandon or output or shortlist.kinds):
        raise InputError("that option is for one campaign; give its id, or 'last'")
    if output:
        check_output(output)
    with open_scheduler(config) as scheduler:
        if name is not None:
            diagnosis = (scheduler.abandon if abandon else scheduler.diagnosis)(name)
            _deliver(diagnosis, output, shortlist, as_json)
            if shortlist.kinds and (campaign := diagnosis.campaign).state != "finished":
                say(f"{campaign.id} is {campaign.state}, and has not judged every host. The list may be too short.")
                raise typer.Exit(1)
            return
        listed = scheduler.campaigns(count)
    if as_json:
        show_json(listed)
        return
    rows = [(each.id, each.began_at, each.state, each.tests, each.summary, each.verdict) for each in listed]
    show(table(["id", "began", "state", "tests", "what", "verdict"], rows) if rows else "There are no campaigns.")


def _refuse_together(**given: bool) -> None:
    if len(options := [f"--{name.replace('_', '-')}" for name, chosen in given.items() if chosen]) > 1:
        raise InputError(f"{options[0]} cannot go with {options[1]}; leave one out")


def _rehearse(checkup: "Checkup", output: Path | None, as_json: bool) -> None:
    from scheduler.formats.summary import counted
    from scheduler.work.diagnostics.export import rounds_json, write_rounds
    from scheduler.work.diagnostics.power import describe_power, power_of

    with busy_bar("Planning"):
        rounds = checkup.rounds()
    if output:
        write_rounds(checkup, rounds, output)
        say(f"Wrote {output}")
    if as_json:
        show_json(rounds_json(checkup, rounds))
        return
    for number, pairs in enumerate([] if output else rounds, 1):
        show(f"Round {number}: " + " ".join(f"{a},{b}" for a, b in pairs))
    show("\n".join(describe_power(checkup, power_of(checkup, rounds))))
    tests = counted(sum(map(len, rounds)), "test")
    each = f", on each of {counted(len(checkup.rails), 'rail')}" * bool(checkup.rails)
    show(f"{tests} in {counted(len(rounds), 'round')} on {len(checkup.hosts):,} hosts{each}, before any follow-up")


def _deliver(diagnosis: "Diagnosis", output: Path | None, shortlist: Shortlist, as_json: bool) -> None:
    refusal = shortlist.refusal(diagnosis)
    if as_json:
        show_json(diagnosis.as_json())
    elif not shortlist.kinds:
        show("\n".join(described(diagnosis)))
    elif not refusal:
        for line in shortlist.lines(diagnosis):
            show(line)
    for remark in [*diagnosis.doubts, *filter(None, [refusal])] if shortlist.kinds else ():
        say(remark)
    if output:
        diagnosis.write(output)
        say(f"Wrote {output}")
    if refusal:
        raise typer.Exit(1)
