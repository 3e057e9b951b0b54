"""The number in a benchmark's output, read as the tool prints it. One that is missing or senseless is no pass."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from scheduler.domain.errors import InputError
from scheduler.domain.units import parse_duration, parse_number, parse_rate
from scheduler.work.diagnostics.results import LOST, Readout

_NUMBER = r"[-+]?(?:\d+\.?\d*(?:e[-+]?\d+)?|nan|inf)"
# What mpirun --tag-output, srun --label and pdsh put before each line.
_TAG = re.compile(r"^(?:(?:\[[\w.,:-]+\])+<std\w+>: ?|[ \t]*\d+: |[\w.-]*\d: (?=[# \d]))", re.MULTILINE)
_PREFIXES = " kmgt"
_TOLERATED_LOSS = 0.01  # Of a flood of datagrams.


class NoNumberError(Exception):
    """A tool's output has no usable number. The message says why."""


def read_metric(metric: str, output: str) -> Readout:
    """`metric` is the name of a tool, or a regular expression."""
    text = _TAG.sub("", output.replace("\r\n", "\n")) if metric in TOOLS else output
    try:
        reading = TOOLS[metric].read(text) if metric in TOOLS else _matched(metric, text)
    except NoNumberError as error:
        return Readout(False, note=str(error))
    value = reading.value
    # A round trip, or a count of errors, may well be nought.
    if value is not None and not (0 < value < math.inf or (value == 0 and (metric == "ping" or not reading.unit))):
        return Readout(False, note=f"its number, {value:g}, is senseless")
    return reading


def recognised(output: str) -> Readout | None:
    """The number of a known tool, with no tool named."""
    readings = (read_metric(name, output) for name, tool in TOOLS.items() if re.search(tool.sign, output))
    return next((reading for reading in readings if reading.passed), None)


def measurement(line: str) -> tuple[float | None, str]:
    """A value and its unit, if the line is a bare number, a rate or a time.

    >>> measurement("12.5"), measurement("8 Mbit/s"), measurement("3 ms"), measurement("all is well")
    ((12.5, ''), (1000000.0, 'B/s'), (0.003, 's'), (None, ''))
    """
    if len(line) <= 100 and ":" not in line:  # 12:30:00 is more likely the time of day.
        for unit, parse in (("", parse_number), ("B/s", parse_rate), ("s", parse_duration)):
            with suppress(InputError):
                if (value := parse(line)) is not None and math.isfinite(value):
                    return float(value), unit
    return None, ""


def passed_with(words: str) -> Readout:
    """A pass, with the number that the words give, if they give one."""
    value, unit = measurement(words)
    typed = re.search(r"(?<=[\d\s.])[A-Za-z][A-Za-z/]*$", words) if unit == "B/s" else None
    return Readout(True, value, unit, tool_unit=typed[0] if typed else "")


def _matched(pattern: str, text: str) -> Readout:
    """The last match: its groups, which are the number and perhaps its unit, or else all of it."""
    found = _last(pattern, text, "its output has nothing that --metric matches")
    words = " ".join(filter(None, found.groups())) or found[0]
    if (reading := passed_with(words.strip())).value is None:
        raise NoNumberError(f"--metric matched {words[:60]!r}, which is no number")
    return reading


def _nccl(text: str) -> Readout:
    if wrong := re.search(r"Out of bounds values\s*:\s*([1-9]\d*)", text):
        raise NoNumberError(f"{wrong[1]} of its values came out wrong")
    found = _last(rf"Avg bus bandwidth\s*:\s*({_NUMBER})", text, "it printed no average bus bandwidth")
    return Readout(True, float(found[1]) * 1e9, "B/s", tool_unit="GB/s")


def _perftest(text: str) -> Readout:
    """The average rate with the largest message, or the typical latency with the smallest."""
    if not (header := re.search(r"^\s*#bytes\s.*", text, re.MULTILINE)):
        return _perftest_json(text)
    titles = re.findall(r"#\w+|[^\s\[#][^\[#]*\[[^\]]*\]", header[0])
    for wanted in ("BW average", "t_typical", "t_avg"):
        for place, title in enumerate(titles):
            if title.startswith(wanted):
                values = [float(row[place]) for row in _rows(text[header.end() :], place)]
                # It divides by 2**20, whether it prints MB or MiB.
                factors = {"Gb/sec": 1e9 / 8, "MB/sec": 2**20, "MiB/sec": 2**20}
                if factor := factors.get(title.partition("[")[2].rstrip("]")):
                    return Readout(True, values[-1] * factor, "B/s", tool_unit="MiB/s" if "[M" in title else "Gbit/s")
                if "[usec]" in title:
                    return Readout(True, values[0] * 1e-6, "s")
    raise NoNumberError("its table has no column of average bandwidth or latency")


def _perftest_json(text: str) -> Readout:
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        results = _report(text, "it printed no table of results")["results"]
        if "MsgRate" in results:  # The report does not give the unit of its bandwidth.
            return Readout(True, float(results["MsgRate"]) * 1e6 * float(results["MsgSize"]), "B/s")
        return Readout(True, float(results.get("t_typical") or results["t_avg"]) * 1e-6, "s")
    raise NoNumberError("its report has no results")


def _osu(text: str) -> Readout:
    """The rate with the largest message, or the latency with the smallest; a rate, if there are several tables."""
    if re.search(r"^\d.*\sFail\s*$|DATA VALIDATION ERROR", text, re.MULTILINE):
        raise NoNumberError("its data failed validation")
    for title, unit, factor in (("MB/s", "B/s", 1e6), (r"(?:Latency|Overall) ?\(us\)", "s", 1e-6)):
        if header := re.search(rf"^#\s*(Size)?.*{title}.*", text, re.MULTILINE):
            place, table = int(bool(header[1])), text[header.end() :].partition("# OSU")[0]
            values = [float(row[place]) for row in _rows(table, place)]
            is_rate = unit == "B/s"
            return Readout(True, values[-1 if is_rate else 0] * factor, unit, tool_unit="MB/s" * is_rate)
    raise NoNumberError("it printed no table of bandwidth or latency")


def _iperf3(text: str) -> Readout:
    """The rate received. Its exit status is no guide: with --json it may report an error, and still exit with 0."""
    if error := re.search(r"iperf3: (?:error|interrupt) - (.*)", text):
        raise NoNumberError(error[1][:200])
    if re.search(r"^\s*\{", text, re.MULTILINE):
        return _iperf3_json(text)
    lines = re.findall(r"^(.*)\s([\d.]+) ([KMGT]?)(bits|Bytes)/sec(.*)receiver\s*$", text, re.MULTILINE)
    if not lines:
        raise NoNumberError("it printed no rate for the receiver")
    readings = []
    for _, number, prefix, unit, rest in [line for line in lines if "[SUM]" in line[0]] or lines:
        power = _PREFIXES.index(prefix.lower() or " ")
        rate = float(number) * (1000**power / 8 if unit == "bits" else 1024**power)
        lost = re.search(r"(\d+)/\s*(\d+) \(", rest)
        note = _flood_loss(int(lost[1]), int(lost[2])) if lost else ""
        readings.append(Readout(True, rate, "B/s", note, f"{prefix}{'i' * bool(prefix)}B/s" * (unit == "Bytes")))
    return min(readings)  # With --bidir, there is one for each direction.


def _iperf3_json(text: str) -> Readout:
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        report = _report(text, "it printed no report")
        if "event" in report:  # From --json-stream.
            events = (_report(line, "") for line in text.splitlines() if line.startswith("{"))
            report = {event["event"]: event["data"] for event in events}
        if error := report.get("error"):
            raise NoNumberError(str(error)[:200])
        end = report["end"]
        sums = [end[name] for name in ("sum_received", "sum_received_bidir_reverse") if name in end] or [end["sum"]]
        rate, whole = min(float(each["bits_per_second"]) for each in sums) / 8, end.get("sum", {})
        return Readout(True, rate, "B/s", _flood_loss(whole.get("lost_packets", 0), whole.get("packets", 0)))
    raise NoNumberError("its report has no rate")


def _ping(text: str) -> Readout:
    """The best round trip, which a busy host disturbs the least."""
    counts = _last(r"(\d+) packets transmitted, (\d+) (?:packets )?received", text, "it printed no count of packets")
    sent, received = map(int, counts.groups())
    if not received:
        raise NoNumberError(f"no answer to {sent} packets")
    best = _last(r"min/avg/max\S* = (\d+\.?\d*)/", text, "it printed no round trip")
    return Readout(True, float(best[1]) / 1000, "s", f"{LOST}{sent - received} of {sent} packets" * (received < sent))


def _qperf(text: str) -> Readout:
    """The last rate received, or else the first latency."""
    if rates := re.findall(rf"^\s*(?:recv_)?bw\s*=\s*({_NUMBER}) ([KMGT]?)(bytes|bits|B|b)/sec", text, re.MULTILINE):
        number, prefix, unit = rates[-1]
        rate = float(number) * 1000 ** _PREFIXES.index(prefix.lower() or " ")
        in_bits = unit in ("b", "bits")
        return Readout(True, rate / 8 if in_bits else rate, "B/s", tool_unit="" if in_bits else f"{prefix}B/s")
    if latency := re.search(rf"^\s*latency\s*=\s*({_NUMBER}) (ns|us|ms|sec)", text, re.MULTILINE):
        return Readout(True, float(latency[1]) * {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "sec": 1}[latency[2]], "s")
    raise NoNumberError("it printed no bandwidth or latency")


def _flood_loss(lost: int, sent: int) -> str:
    return f"{LOST}{lost} of {sent} packets" if lost > _TOLERATED_LOSS * sent else ""


def _last(pattern: str, text: str, complaint: str) -> re.Match[str]:
    if not (found := list(re.finditer(pattern, text, re.MULTILINE))):
        raise NoNumberError(complaint)
    return found[-1]


def _rows(table: str, place: int) -> list[list[str]]:
    """The lines that begin with enough numbers. Warnings may come between them."""
    rows = (line.split() for line in table.splitlines())
    found = [row for row in rows if len(row) > place and all(re.fullmatch(_NUMBER, cell) for cell in row[: place + 1])]
    if not found:
        raise NoNumberError("its table has no rows")
    return found


def _report(text: str, complaint: str) -> Any:
    if not (start := re.search(r"^\s*(\{)", text, re.MULTILINE)):
        raise NoNumberError(complaint)
    try:
        return json.JSONDecoder().raw_decode(text, start.start(1))[0]
    except (ValueError, RecursionError):
        raise NoNumberError("its report is broken JSON") from None


class Tool(NamedTuple):
    """A benchmark whose output can be read."""

    read: Callable[[str], Readout]
    sign: str  # A pattern that only its output has.
    unit: str = ""  # If it prints just one: that of a limit given as a bare number.


TOOLS = {
    "nccl": Tool(_nccl, "Avg bus bandwidth", "GB/s"),
    "perftest": Tool(_perftest, r"#bytes\s+#"),
    "osu": Tool(_osu, "# OSU "),
    "iperf3": Tool(_iperf3, r'/sec.*receiver|"sum_received"'),
    "ping": Tool(_ping, "packets transmitted", "ms"),
    "qperf": Tool(_qperf, r"_(?:bw|lat):\n"),
}
