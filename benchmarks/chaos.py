"""Two services on PostgreSQL run jobs on four OpenSSH hosts, while the database, the hosts and the dispatchers fail.

python -m benchmarks.chaos [--minutes 20] [--seed 1] [--folder DIR]

It needs Linux, and Debian's postgresql and openssh-server. It exits with 1 if a witness finds anything wrong.
"""

import argparse
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.support.chaos import LEASE, Chaos


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="a new folder in which to keep the logs and the journal")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers are stopped.
    with tempfile.TemporaryDirectory() as scratch:
        (folder := (arguments.folder or Path(scratch, "chaos")).resolve()).mkdir()
        with Chaos(folder, arguments.seed) as chaos:
            chaos.start()
            chaos.run(60 * arguments.minutes, gap=2, backlog=20, calm=25, lasting=(1, 3 * LEASE))
            findings, journal = chaos.findings(), chaos.journal()
            outcomes = Counter(each.outcome for each in chaos.scheduler.slices())
    print("| What | Count |\n| --- | --- |")
    print(f"| Jobs | {listed(Counter(chaos.sorts.values()) + Counter(copy=len(chaos.copies)))} |")
    print(f"| Faults | {listed(chaos.faults)} |")
    print(f"| Programs | {len(journal['began'])} began, {len(journal['ended']) + len(journal['received'])} finished |")
    print(f"| Stored slices | {listed(outcomes)} |")
    for what, found in findings.items():
        print(f"| {what} | {len(found)}{f' {found}' if found else ''} |")
    sys.exit(any(findings.values()))


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {what}" for what, count in counts.most_common())


if __name__ == "__main__":
    main()
