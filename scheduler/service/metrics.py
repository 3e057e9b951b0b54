"""Prometheus metrics. They are read from the database at each scrape, so a service on standby has them too."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from scheduler.domain.errors import InputError, StoreError, needs_extra
from scheduler.store.database import Database
from scheduler.store.lease import Holder, live_holder
from scheduler.store.overview import overview

with needs_extra("metrics", "Serving metrics"):
    from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
    from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector


class _DatabaseCollector(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[Metric]:
        try:
            with self._database.read() as transaction:
                state, holder = overview(transaction), live_holder(transaction)
        except StoreError:
            yield _up(False)
            return
        yield _up(True)
        here = holder is not None and (holder.machine, holder.pid) == (Holder.this_process().machine, os.getpid())
        yield GaugeMetricFamily("bisched_dispatching", "Whether this process is the dispatcher", int(here))
        jobs = GaugeMetricFamily("bisched_jobs", "Stored jobs", labels=["state"])
        for name, count in state.counts.items():
            jobs.add_metric([name.value], count)
        yield jobs
        yield GaugeMetricFamily("bisched_longest_wait_seconds", "Age of the oldest unfinished job", state.longest_wait)
        yield GaugeMetricFamily("bisched_drained_processors", "Processors that are drained", len(state.drained))
        yield CounterMetricFamily("bisched_plans", "Plans made", state.plan.number if state.plan else 0)
        if plan := state.plan:
            yield GaugeMetricFamily("bisched_plan_cost", "Cost of the last plan", plan.cost)
            yield GaugeMetricFamily("bisched_plan_lower_bound", "Proved bound on that cost", plan.lower_bound)
            yield GaugeMetricFamily("bisched_plan_timestamp_seconds", "When it was made", plan.made_at.timestamp())


def _up(answers: bool) -> Metric:
    return GaugeMetricFamily("bisched_database_up", "Whether the database answers", int(answers))


@contextmanager
def serving_metrics(database: Database, port: int) -> Iterator[None]:
    """On loopback only, as the page has no authentication."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_DatabaseCollector(database))
    try:
        server, _ = start_http_server(port, addr="127.0.0.1", registry=registry)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on port {port}: {error}; choose another port") from error
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
