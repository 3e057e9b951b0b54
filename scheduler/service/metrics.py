"""Prometheus metrics. They are read from the database at each scrape, so a service on standby has them too."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from scheduler.domain.errors import InputError, StoreError, needs_extra
from scheduler.domain.records import Overview
from scheduler.domain.recurrences import Recurrence
from scheduler.service.recurrences import described
from scheduler.service.service import Service
from scheduler.store.database import LockedError
from scheduler.store.overview import overview
from scheduler.store.recurrences import list_recurrences

with needs_extra("metrics", "Serving metrics"):
    from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
    from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector

_PATIENCE = 3


class _DatabaseCollector(Collector):
    """A Prometheus collector that reads the database."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._turn = threading.Lock()
        self._metrics, self._read_at = list[Metric](), -math.inf

    def collect(self) -> list[Metric]:
        """Scrapes that come together share one reading, so that they never pile up on a database that is slow."""
        asked = time.monotonic()
        with self._turn:
            if self._read_at < asked:
                self._metrics, self._read_at = list(self._read()), time.monotonic()
            return self._metrics

    def _read(self) -> Iterator[Metric]:
        try:
            state = overview(self._service.database, self._service.settings)
            with self._service.database.read(_PATIENCE) as transaction:
                recurring = [described(row, transaction.now) for row in list_recurrences(transaction)]
        except StoreError as error:
            up = locked = isinstance(error, LockedError)
        else:
            up, locked = True, state.locked
            yield from _of(state)
            yield from _of_recurrences(recurring)
        yield _gauge("database_up", "Whether the database answers", up)
        yield _gauge("database_locked", "Whether a lock on it keeps anything from starting", locked)
        yield _gauge("dispatching", "Whether this process is the dispatcher", self._service.dispatching)


def _of(state: Overview) -> Iterator[Metric]:
    yield _gauges("jobs", "Stored jobs", "state", {name.value: count for name, count in state.counts.items()})
    yield _gauge("suspended_jobs", "Pending jobs whose programs stand suspended", len(state.suspended))
    yield _gauge("stranded_jobs", "Pending jobs that follow one which cannot run", len(state.stranded))
    yield _gauge("longest_wait_seconds", "Age of the oldest unfinished job", state.longest_wait)
    yield _gauge("drained_processors", "Processors that are drained", len(state.drained))
    yield _gauge("away_processors", "Processors that jobs wait for and that cannot be reached", len(state.away))
    yield _gauges("processor_away", "1 for each of those", "processor", {each.name: 1 for each in state.away})
    yield _gauges("ports_in_use", "Ports in use", "processor", {each.processor: each.in_use for each in state.ports})
    yield CounterMetricFamily("bisched_plans", "Plans made", state.plan.number if state.plan else 0)
    if plan := state.plan:
        yield _gauge("plan_cost", "Cost of the last plan", plan.cost)
        yield _gauge("plan_lower_bound", "Proved bound on that cost", plan.lower_bound)
        yield _gauge("plan_timestamp_seconds", "When it was made", plan.made_at.timestamp())


def _of_recurrences(listed: list[Recurrence]) -> Iterator[Metric]:
    done_at = {each.id: each.last_done_at.timestamp() for each in listed if each.last_done_at}
    yield _gauge("stale_recurrences", "Recurrences with no good run for two periods", sum(r.stale for r in listed))
    yield _gauges("recurrence_stale", "1 for each of those", "recurrence", {r.id: r.stale for r in listed})
    yield _gauges("recurrence_paused", "1 while it is paused", "recurrence", {r.id: r.paused for r in listed})
    yield _gauges("recurrence_done_timestamp_seconds", "When its last good run ended", "recurrence", done_at)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"bisched_{name}", meaning, float(value))


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"bisched_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], float(value))
    return family


@contextmanager
def serving_metrics(service: Service, port: int) -> Iterator[None]:
    """Serves the metrics on loopback only, as the page has no authentication."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_DatabaseCollector(service))
    try:
        server, _ = start_http_server(port, addr="127.0.0.1", registry=registry)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on port {port}: {error}; choose another port") from error
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
