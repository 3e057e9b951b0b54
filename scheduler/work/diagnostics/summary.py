"""A diagnosis in plain words, for the terminal, the log and the page alike."""

from collections import Counter
from typing import get_args

from scheduler.domain.units import format_duration
from scheduler.formats.summary import counted
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.evidence import Result
from scheduler.work.diagnostics.verdicts import Verdict


def headline(diagnosis: Diagnosis) -> str:
    """As in "14 healthy, 1 faulty, 1 unknown, 2 faulty links"."""
    hosts = Counter(diagnosis.hosts.values())
    pairs = {"faulty link": len(diagnosis.faulty_links), "slow pair": len(diagnosis.slow_pairs)}
    parts = [f"{hosts[verdict]:,} {verdict}" for verdict in get_args(Verdict) if hosts[verdict]]
    return ", ".join([*parts, *(counted(count, noun) for noun, count in pairs.items() if count)])


def tests_line(diagnosis: Diagnosis) -> str:
    counts = Counter(test.result for test in diagnosis.results)
    return ", ".join(f"{counts[result]:,} {result}" for result in get_args(Result) if counts[result])


def host_rows(diagnosis: Diagnosis) -> list[tuple[str, str, str]]:
    """Host, verdict and evidence."""
    slow = dict.fromkeys(diagnosis.slow_hosts, "; slow with every partner")
    return [(host, verdict, diagnosis.evidence[host] + slow.get(host, "")) for host, verdict in diagnosis.hosts.items()]


def pair_rows(diagnosis: Diagnosis) -> list[tuple[str, str, str, str]]:
    """The two hosts, what was found between them, and the evidence."""
    notes = {frozenset(test[:2]): test.note for test in diagnosis.results if test.result == "failed"}
    rows = [(a, b, "faulty link", notes[frozenset((a, b))]) for a, b in diagnosis.faulty_links]
    for a, b, value, median, unit in diagnosis.slow_pairs:
        rows.append((a, b, "slow", f"{format_value(value, unit)}, against a median of {format_value(median, unit)}"))
    return rows


def format_value(value: float, unit: str) -> str:
    """Rates are in bits, as networks are sold.

    >>> format_value(1.25e9, "B/s"), format_value(0.002, "s"), format_value(7.5, "")
    ('10 Gbit/s', '2 ms', '7.5')
    """
    if unit != "B/s":
        return format_duration(value) if unit else f"{value:g}"
    bits = 8 * value
    for prefix in ("", "k", "M", "G"):
        if bits < 999.5:
            return f"{bits:.3g} {prefix}bit/s"
        bits /= 1000
    return f"{bits:.3g} Tbit/s"
