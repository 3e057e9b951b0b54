"""The samples follow each tool's format strings. Their numbers are made up."""

import json

import pytest

from scheduler import Checkup, InputError
from scheduler.work.diagnostics.metrics import TOOLS, read_metric, recognised

NCCL = """# nThread 1 nGpus 1 minBytes 8 maxBytes 134217728 step: 2(factor) warmup iters: 5 iters: 20 validation: 1
#       size         count      type   redop    root     time   algbw   busbw #wrong     time   algbw   busbw #wrong
#        (B)    (elements)                               (us)  (GB/s)  (GB/s)            (us)  (GB/s)  (GB/s)
   134217728      33554432     float     sum      -1   5810.3   23.10   23.10      0   5800.1   23.14   23.14      0
# Out of bounds values : 0 OK
# Avg bus bandwidth    : 23.12
#
n1:21:21 [0] NCCL INFO comm 0x7f00 rank 0 nranks 2 cudaDev 0 busId 3500 - Destroy COMPLETE
"""
RULE = "-" * 87
WRITE_BW = f"""{RULE}
                    RDMA_Write BW Test
 Mtu             : 4096[B]
{RULE}
 #bytes     #iterations    BW peak[Gb/sec]    BW average[Gb/sec]   MsgRate[Mpps]
Conflicting CPU frequency values detected: 1200.000000 != 2600.000000. CPU Frequency is not max.
 2          5000           0.080000            0.070000            4.375000
 65536      5000             97.00              96.00  \t\t   0.183105
{RULE}
"""
WRITE_LAT = f"""{RULE}
 #bytes #iterations    t_min[usec]    t_max[usec]  t_typical[usec]    t_avg[usec]    t_stdev[usec]
 2       1000          1.20           6.00         1.25     \t       1.30        \t0.05
 4096    1000          2.40           7.00         2.50     \t       2.55        \t0.05
{RULE}
"""
OSU_BW = """
# OSU MPI Bandwidth Test v7.3
# Size      Bandwidth (MB/s)
# Datatype: MPI_CHAR.
1                       4.10
4194304             12100.50
"""
OSU_LATENCY = "# OSU MPI Latency Test v5.8\n# Size          Latency (us)\n0                       1.75\n1024    3.10\n"
OSU_PAIRS = """# OSU MPI Multiple Bandwidth / Message Rate Test v5.7
# [ pairs: 1 ] [ window size: 64 ]
# Size                  MB/s        Messages/s
1048576              9000.00           8583.07
"""
IPERF3 = """Connecting to host n2, port 5201
[ ID] Interval           Transfer     Bitrate         Retr  Cwnd
[  5]   0.00-1.00   sec  1.10 GBytes  9.45 Gbits/sec    0   1.50 MBytes
- - - - - - - - - - - - - - - - - - - - - - - - -
[  5]   0.00-10.00  sec  11.0 GBytes  9.42 Gbits/sec    0             sender
[  5]   0.00-10.04  sec  10.9 GBytes  9.36 Gbits/sec                  receiver

iperf Done.
"""
STREAMS = IPERF3.replace("\niperf", "[SUM]   0.00-10.04  sec  21.8 GBytes  18.8 Gbits/sec          receiver\n\niperf")
DATAGRAMS = "[  5]   0.00-10.00  sec  1.00 MBytes   840 Kbits/sec  0.010 ms  180/900 (20%)  receiver\n"
REPORT = {"start": {}, "end": {"sum_sent": {"bits_per_second": 9e9}, "sum_received": {"bits_per_second": 8e9}}}
PING = """--- n2 ping statistics ---
3 packets transmitted, 3 received, 0% packet loss, time 2030ms
rtt min/avg/max/mdev = 0.110/0.150/0.200/0.030 ms
"""
BSD_PING = "3 packets transmitted, 3 packets received, 0.0% packet loss\nround-trip min/avg/max/stddev = 2.5/3/4/1 ms\n"
QPERF = "tcp_bw:\n    bw  =  1.17 GB/sec\ntcp_lat:\n    latency  =  31.5 us\n"

SAMPLES = [
    ("nccl", NCCL, 23.12e9, "B/s"),
    ("perftest", WRITE_BW, 12e9, "B/s"),
    ("perftest", WRITE_BW.replace("Gb/sec", "MB/sec"), 96 * 2**20, "B/s"),
    ("perftest", WRITE_BW.replace("Gb/sec", "MiB/sec"), 96 * 2**20, "B/s"),
    ("perftest", WRITE_LAT, 1.25e-6, "s"),
    ("osu", OSU_BW, 12100.5e6, "B/s"),
    ("osu", OSU_PAIRS, 9e9, "B/s"),
    ("osu", OSU_LATENCY, 1.75e-6, "s"),
    ("iperf3", IPERF3, 9.36e9 / 8, "B/s"),
    ("iperf3", STREAMS, 18.8e9 / 8, "B/s"),
    ("iperf3", IPERF3.replace("9.36 Gbits", "1116 MBytes"), 1116 * 2**20, "B/s"),
    ("iperf3", json.dumps(REPORT, indent="\t"), 1e9, "B/s"),
    ("ping", PING, 110e-6, "s"),
    ("ping", BSD_PING, 2.5e-3, "s"),
    ("qperf", QPERF, 1.17e9, "B/s"),
    ("qperf", "udp_bw:\n    send_bw  =  9 Gb/sec\n    recv_bw  =  8 Gb/sec\n", 1e9, "B/s"),
    ("qperf", "rc_lat:\n    latency  =  950 ns\n", 950e-9, "s"),
]


@pytest.mark.parametrize(("tool", "output", "value", "unit"), SAMPLES)
def test_tools_are_read_as_they_print(tool, output, value, unit):
    expected = (True, pytest.approx(value), unit, "")
    assert read_metric(tool, output)[:4] == recognised(output)[:4] == expected
    assert read_metric(tool, "Warning: a host was added\r\n" + output.replace("\n", "\r\n"))[:4] == expected
    for tag in ("[1,0]<stdout>:", "[1,0]<stdout>: ", "0: "):
        assert read_metric(tool, "".join(tag + line for line in output.splitlines(keepends=True)))[:4] == expected


def test_reports_in_json():
    results = {"results": {"MsgSize": 65536, "BW_average": 96.0, "MsgRate": 0.125}}
    assert read_metric("perftest", json.dumps(results))[:3] == (True, 8.192e9, "B/s")
    events = [{"event": "start", "data": {}}, {"event": "end", "data": REPORT["end"]}]
    assert read_metric("iperf3", "\n".join(map(json.dumps, events)))[:3] == (True, 1e9, "B/s")


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("output", ["", "Segmentation fault\n", "{}", "[1, 2]", "42\n", '{"end": 3, "results": []}'])
def test_a_missing_number_is_no_pass(tool, output):
    reading = read_metric(tool, output)
    assert not reading.passed
    assert reading.note


@pytest.mark.parametrize(
    ("tool", "output", "note"),
    [
        ("nccl", NCCL.replace("23.12", "0"), "senseless"),
        ("nccl", NCCL.replace("23.12", "-nan"), "senseless"),
        ("nccl", NCCL.replace("23.12", "inf"), "senseless"),
        ("nccl", NCCL.replace("0 OK", "12 FAILED"), "12 of its values came out wrong"),
        ("perftest", WRITE_BW.replace("96.00", "0.00"), "senseless"),
        ("perftest", WRITE_BW.partition("Conflicting")[0], "no rows"),
        (
            "perftest",
            "{\ntest_info: {\ntest: Write_BW,\n},\nresults: {\nBW_average: 96.0,\n}\n}",
            "broken JSON",
        ),
        ("osu", OSU_BW.replace("12100.50", "12100.50   Fail"), "failed validation"),
        ("iperf3", json.dumps(REPORT | {"error": "control socket has closed unexpectedly"}), "control socket"),
        ("iperf3", json.dumps(REPORT)[:-9], "broken JSON"),
        ("iperf3", IPERF3.replace("9.36 G", "0.00 "), "senseless"),
        ("iperf3", IPERF3 + "iperf3: error - the server has terminated\n", "has terminated"),
        ("ping", "3 packets transmitted, 0 received, +3 errors, 100% packet loss\n", "no answer"),
        ("qperf", "tcp_bw:\n    bw  =  0 bytes/sec\n", "senseless"),
        (r"rate=(\S+)", "rate=fast", "no number"),
        (r"rate=(\S+)", "speed=3", "nothing that --metric matches"),
    ],
)
def test_an_error_or_a_senseless_number_is_no_pass(tool, output, note):
    reading = read_metric(tool, output)
    assert not reading.passed
    assert note in reading.note


def test_lost_packets_are_noted():
    assert read_metric("ping", PING.replace("3 received", "1 received")).note == "lost 2 of 3 packets"
    assert read_metric("iperf3", DATAGRAMS)[:4] == (True, 105e3, "B/s", "lost 180 of 900 packets")


@pytest.mark.parametrize(
    ("pattern", "value", "unit"),
    [(r"rate=([\d.]+)", 8, ""), (r"rate=([\d.]+) (\S+)", 1e6, "B/s"), (r"\d+ ms", 0.012, "s")],
)
def test_a_regular_expression_gives_its_last_match(pattern, value, unit):
    assert read_metric(pattern, "rate=1 Mbit/s\nrate=8 Mbit/s after 12 ms\n")[:3] == (True, value, unit)


@pytest.mark.parametrize(
    ("metric", "limit", "value"), [("nccl", "20", 20e9), ("ping", 2, 0.002), ("osu", "8 Gbit/s", 1e9), (None, "3", 3)]
)
def test_a_bare_limit_is_in_the_tools_own_unit(metric, limit, value):
    assert Checkup.of("a,b", command="x", metric=metric, min=limit).limits.least == value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "ncl"}, "no tool that can be read"),
        ({"metric": "rate=(["}, "no regular expression"),
        ({"metric": "(a)(b)(c)"}, "two groups"),
        ({"metric": "perftest", "min": 90}, "has no unit"),
        ({"metric": "nccl", "max": "5us"}, "nccl gives a rate"),
        ({"min": "fast"}, "give a rate, a time or a number"),
        ({"min": 5, "max": 3}, "--min below --max"),
        ({"ready": "listening"}, "give that too"),
        ({"retests": -1}, "from 0 to"),
        ({"liars": 1, "retests": 2}, "cannot go with --retests"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        Checkup.of("n[1-4]", command="x", **options)


def test_the_sum_of_several_streams_is_read_behind_a_timestamp():
    rows = [("[  5]", 2.35), ("[  7]", 2.35), ("[SUM]", 4.7)]
    lines = (
        f"Fri Mar  1 09:00:02 2030 {tag}   0.00-2.00   sec   560 MBytes  {rate} Gbits/sec    receiver"
        for tag, rate in rows
    )
    assert read_metric("iperf3", "\n".join(lines)).value == pytest.approx(4.7e9 / 8)
