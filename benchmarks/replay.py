"""Jobs that arrive over time, through the dispatcher and the planner on a simulated clock.

python -m benchmarks.replay [--corpus FOLDER] [--start SECONDS] [--length SECONDS]

A corpus has a trace from the Coflow Benchmark of Mosharaf Chowdhury and colleagues. Without one, arrivals are random.
"""

import argparse
from pathlib import Path
from statistics import fmean, quantiles

import numpy as np

from benchmarks.simulation import OVERHEAD, Simulation, Trial, queue, shortest_first
from scheduler.domain.rates import DEFAULT_RATE
from scheduler.translation.estimates import seconds_at


def read_flows(path, start, length):
    """Each reducer draws an equal share from each mapper. A flow within one rack needs no pair."""
    for line in path.read_text().splitlines()[1:]:
        _, milliseconds, count, *rest = line.split()
        arrival, mappers = int(milliseconds) / 1000 - start, rest[: int(count)]
        if 0 <= arrival < length:
            for reducer, megabytes in (word.split(":") for word in rest[int(count) + 1 :]):
                seconds = seconds_at(round(float(megabytes) * 1e6 / len(mappers)), DEFAULT_RATE)
                yield from (
                    Trial(mapper, reducer, seconds, seconds, arrival) for mapper in mappers if mapper != reducer
                )


def random_flows(count=600, hosts=16, load=0.6):
    """Log-normal lengths, in batches of five, which keep each host busy for `load` of the time."""
    random = np.random.default_rng(1)
    seconds = np.ceil(random.lognormal(3, 1.2, count))
    arrivals = np.repeat(np.sort(random.uniform(0, 2 * seconds.sum() / hosts / load, count // 5)), 5)
    for length, arrival in zip(seconds.tolist(), arrivals.tolist(), strict=True):
        yield Trial(*map(str, random.permutation(hosts)[:2]), length, length, arrival)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--corpus", type=Path)
    parser.add_argument("--start", type=float, default=1800)
    parser.add_argument("--length", type=float, default=300)
    options = parser.parse_args()
    trace = options.corpus and options.corpus / "raw/FB2010-1Hr-150-0.txt"
    flows = list(read_flows(trace, options.start, options.length) if trace else random_flows())
    print(f"{len(flows):,} jobs in {len({flow.arrival for flow in flows})} batches\n")
    print("| Policy | Mean time to finish | 99th percentile | Mean, of shortest first's |\n| --- | --- | --- | --- |")
    shortest = shortest_first(flows)

    def row(name, times):
        mean, tail = fmean(times), quantiles(times, n=100)[-1]
        print(f"| {name} | {mean:.1f} s | {tail:.0f} s | {mean / fmean(shortest):.2f} |", flush=True)

    row("First come, first served", queue(flows, lambda flow: flow.arrival))
    row("Shortest first", shortest)
    slowed = [flow._replace(seconds=flow.seconds + OVERHEAD) for flow in flows]
    row("Shortest first, with our cost of a start", shortest_first(slowed))
    row("bisched, unbroken", Simulation(flows, "never").run().times)
    row("bisched, suspended", Simulation(flows, "suspend").run().times)


if __name__ == "__main__":
    main()
