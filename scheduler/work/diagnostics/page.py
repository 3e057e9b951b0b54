"""The page of a diagnosis."""

import shlex
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from scheduler.formats.hostlists import fold_hosts
from scheduler.formats.report import render
from scheduler.formats.report.charts import trend_points
from scheduler.work.diagnostics import summary
from scheduler.work.diagnostics.checkup import RETESTS, SLOW_FACTOR, Checkup
from scheduler.work.diagnostics.heat_map import TEMPLATES, heat_map_values
from scheduler.work.diagnostics.method import Method
from scheduler.work.diagnostics.state import CampaignState
from scheduler.work.diagnostics.switches import switch_matrix

_ROWS_SHOWN = 2000


class HostSpeed(NamedTuple):
    """A row of the hosts by speed. With rails, it is that of the host's slowest adapter."""

    name: str
    state: str
    shown: str
    share: float  # Of the usual speed.
    length: float  # Of its bar, where the longest has 1.
    shares: list[float]  # In each of the latest campaigns.
    history: str

    @property
    def trend(self) -> str:
        return trend_points(self.shares)


def diagnosis_html(diagnosis: CampaignState) -> str:
    by_state = defaultdict[str, list[str]](list)
    for host, state in summary.states(diagnosis).items():
        by_state[state].append(host)
    lists = {f"{state.capitalize()} hosts": by_state[state] for state in summary.STATES}
    lists = {label: hosts for label, hosts in lists.items() if hosts or label == "Faulty hosts"}
    notes = {label: (len(hosts), fold_hosts(hosts)) for label, hosts in lists.items()}
    groups, pairs = summary.group_rows(diagnosis), summary.pair_rows(diagnosis)
    others = {"Bad adapters": [" ".join(adapter) for adapter in diagnosis.bad_rails]}
    others |= {"Bad groups": [row[0] for row in groups], "Bad links": [" and ".join(row[:2]) for row in pairs]}
    notes |= {label: (len(names), ", ".join(names)) for label, names in others.items() if names}
    cards = [(label, f"{count:,}", note if len(note) <= 80 else "") for label, (count, note) in notes.items()]
    return render(
        TEMPLATES / "diagnosis.html",
        cards=sorted(cards, key=lambda card: card[0] == "Healthy hosts"),
        tests=summary.tests_line(diagnosis),
        speed=summary.speed_line(diagnosis),
        remarks=list(summary.remarks(diagnosis)),
        groups=groups,
        hosts=summary.host_rows(diagnosis),
        healthy=fold_hosts(by_state["healthy"]),
        pairs=pairs,
        shown=_ROWS_SHOWN,
        switches=switch_matrix(diagnosis),
        speeds=host_speeds(diagnosis),
        command=_command(diagnosis.checkup),
        **heat_map_values(diagnosis),
    )


def host_speeds(diagnosis: CampaignState) -> list[HostSpeed]:
    slow_rails = {finding.rail for finding in diagnosis.findings if finding.trouble == "slow rail"}
    measured = [t for t in diagnosis.results if t.passed and (t.value or 0) > 0 and t.rail not in slow_rails]
    if not measured:
        return []
    sample, states, slow = measured[0], summary.states(diagnosis), set(diagnosis.slow_hosts)
    numbers = defaultdict[tuple[str, str], list[float]](list)
    for test in measured:
        for host, partner in (test[:2], test[1::-1]):
            if test.unit == sample.unit and host in states and (host in slow or partner not in slow):
                numbers[host, test.rail].append(test.value or 0)
    # The judge's own level leaves out more that is not the host's doing, such as a slow uplink.
    names = {key: " ".join(key).strip() for key in numbers}
    levels = {key: diagnosis.levels.get(names[key], [median(own)]) for key, own in numbers.items()}
    levels = {key: own for key, own in levels.items() if min(own) > 0}
    usual = diagnosis.baseline or median(test.value or 0 for test in measured)
    lower = diagnosis.checkup.higher_is_better(sample.unit) is False
    shares = {key: [usual / level if lower else level / usual for level in own] for key, own in levels.items()}
    best, rows = max((own[-1] for own in shares.values()), default=1), dict[str, HostSpeed]()
    for host, rail in sorted(shares, key=lambda key: shares[key][-1]):
        own, shown = shares[host, rail], list(map(sample.shown, levels[host, rail]))
        row = names[host, rail], states[host], shown[-1], own[-1], own[-1] / best, own, ", ".join(shown)
        rows.setdefault(host, HostSpeed(*row))
    return list(rows.values())


def _command(checkup: Checkup) -> str:
    """The command that asks for this campaign. The names of its input files are not stored."""
    method, limits = checkup.method or Method(), checkup.limits
    options: dict[str, object] = {
        "hosts": fold_hosts(checkup.hosts),
        "suspect": fold_hosts(checkup.suspects),
        "links": checkup.links and not checkup.suspects and "FILE",
        "topology": checkup.groups and "FILE",
        "rails": fold_hosts(checkup.rails),
        "pairs": checkup.every_pair and "all",
        "faults": checkup.thrifty and checkup.faults,
        "retests": checkup.retests != RETESTS and str(checkup.retests),
        "liars": checkup.liars,
        "probe": method.command is None and method.title,
    }
    shown = ("command", "command_b", "ready", "metric", "both_ways", "duration", "timeout", "port", "address")
    options |= {name.replace("_", "-"): value for name, value in method.options().items() if name in shown}
    for option, limit in zip(("min", "max"), limits[:2] if limits else (), strict=False):
        options[option] = limits and limit is not None and f"{limit:g} {limits.unit}".strip()
    options["slow-factor"] = checkup.slow_factor != SLOW_FACTOR and f"{checkup.slow_factor:g}"
    options |= {"better": checkup.better, "max-tests": checkup.max_tests, "max-time": checkup.max_time}
    words = (
        f"--{name}" + f" {shlex.quote(str(value))}" * (value is not True) for name, value in options.items() if value
    )
    return " \\\n    ".join(["bisched diagnose", *words])
