"""python -m benchmarks.diagnostics [accuracy|time|overhead|network] [--hosts 64 512] [--seeds N] [--cases NAME...]"""

import argparse
import logging

from benchmarks.diagnostics import accuracy, network, timing


def main():
    parser = argparse.ArgumentParser(description="Measure the diagnostics.")
    parser.add_argument("what", nargs="?", choices=["accuracy", "time", "overhead", "network"], default="accuracy")
    parser.add_argument("--hosts", type=int, nargs="+", default=[64, 512])
    parser.add_argument("--seeds", type=int, help="200 for accuracy, 3 for time")
    parser.add_argument("--cases", nargs="+", choices=accuracy.CASES, default=list(accuracy.CASES), help="of accuracy")
    arguments = parser.parse_args()
    logging.getLogger("scheduler").setLevel(logging.ERROR)
    match arguments.what:
        case "accuracy":
            accuracy.report(arguments.hosts, range(arguments.seeds or 200), arguments.cases)
        case "time":
            timing.report_time(arguments.hosts, range(arguments.seeds or 3))
        case "overhead":
            timing.report_overhead(arguments.hosts)
        case "network":
            network.report()


if __name__ == "__main__":
    main()
