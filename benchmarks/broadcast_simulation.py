"""A copy to 1,000 hosts on a simulated clock: the real dispatcher, with a model of the streams.

python -m benchmarks.broadcast_simulation [--hosts 1000]

SSH passes a stream on in packets of 32 KiB, and each hop adds a millisecond. With M such pieces and N hosts, no method
can take less than 1 + floor(log2 N) / M times one copy (Mundinger, Weber and Weiss, 2008). The logins are taken to run
side by side, at 0.2 s for a listing and again for each hop; the optimum has none.
"""

import argparse
import math

from tests.support.fleet import SOURCE, Fleet

PIECE, LATENCY = 32 << 10, 0.001
COURSES = [(20e6, 2e6), (200e6, 12.5e6), (1e9, 125e6), (10e9, 125e6)]  # Bytes, and bytes a second.
STEPS = 150  # Of the clock, in the time of one copy.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hosts", type=int, default=1000)
    hosts = [f"h{number}" for number in range(parser.parse_args().hosts)]
    print("| Data | Link | Last host | Optimum | Ratio | Sent by the source |\n" + "| --- " * 6 + "|")
    for size, rate in COURSES:
        fleet = Fleet(hosts, size, rate, delay=PIECE / rate + LATENCY, tick=size / rate / STEPS).run()
        assert len(fleet.ends) == len(hosts)
        last, optimum = max(fleet.ends.values()), (size + PIECE * math.floor(math.log2(len(hosts)))) / rate
        cells = f"{last:.1f} s | {optimum:.1f} s | {last / optimum:.2f} | {fleet.sent_by(SOURCE):.2f}"
        print(f"| {size / 1e6:,.0f} MB | {rate / 1e6:g} MB/s | {cells} |", flush=True)


if __name__ == "__main__":
    main()
