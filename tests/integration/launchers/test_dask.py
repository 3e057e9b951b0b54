"""What only the Dask launcher has to get right. A test that harms a worker leaves it running again."""

import logging
import signal
import time
from contextlib import suppress

import psutil
import pytest
from pydantic import SecretStr, ValidationError

from scheduler.domain.connections import DaskSettings
from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.domain.work import Transfer
from scheduler.launchers.dask import workers
from scheduler.launchers.dask.link import AgentLink
from scheduler.launchers.launcher import Exit, LaunchError, RefusedError, UnreachableError
from scheduler.work.transfers.engines import routing
from scheduler.work.transfers.engines.tasks import Batch, BatchControl, Task
from tests.support import calls
from tests.support.dask import Cluster, write_certificate
from tests.support.launchers import NAMES, on_dask
from tests.support.programs import eventually, guardians
from tests.support.transfers import put

ALPHA, BETA = (Processor(name=name) for name in NAMES)


@pytest.fixture
def launcher(cluster, launch):
    yield launch(on_dask(cluster))
    for name in set(NAMES) - set(cluster.processes):
        cluster.start(name)


@pytest.fixture
def impatient(launcher, cluster, launch, token, stop):
    for processor in (ALPHA, BETA):  # A worker's first slice may be slow, as it loads bisched.
        launcher.execute(processor, ["true"], token, stop)
    return launch(on_dask(cluster, timeout=2))


def test_a_command_runs_on_its_processors_worker(launcher, cluster, token, stop):
    for processor in (ALPHA, BETA):
        ending = launcher.execute(processor, ["sh", "-c", "echo $PPID"], token, stop)
        assert int(ending.stdout) == cluster.processes[processor.name].pid


def test_bytes_go_from_worker_to_worker_and_need_no_scheduler(launcher, cluster):
    pids = cluster.processes["beta"].pid, cluster.processes["alpha"].pid
    assert launcher.call(BETA, calls.pull, ALPHA, 1, peers=[ALPHA]) == (*pids, 1)
    scheduler = psutil.Process(cluster.processes["scheduler"].pid)
    scheduler.suspend()
    try:
        assert launcher.call(BETA, calls.pull, ALPHA, 5 << 20, peers=[ALPHA]) == (*pids, 5 << 20)
    finally:
        scheduler.resume()


def test_a_copy_on_a_worker_follows_its_cap(launcher, cluster, token, tmp_path):
    data, settings, heard = put(tmp_path / "file", 200_000), on_dask(cluster), []
    a, b = (Processor(name=name, url=str(tmp_path)) for name in NAMES)
    batch = Batch(token, a, b, (Task.of(Transfer("file", "copy", len(data))),))
    control = BatchControl(report=lambda progress, place: heard.append(progress.done))
    (outcome,) = routing.carry(batch, control, launcher, settings, lambda: None if heard else 1000)
    assert (outcome.status, (tmp_path / "copy").read_bytes()) == ("ok", data)
    assert 0 < heard[0] < len(data) / 10


def test_a_missing_worker_is_awaited_once_and_is_away_alone(impatient, token, stop, monkeypatch):
    looks, find = [], workers.Workers._find
    monkeypatch.setattr(workers.Workers, "_find", lambda *arguments: looks.append(1) or find(*arguments))
    gamma = Processor(name="gamma")
    with pytest.raises(UnreachableError, match=r"no Dask worker is named 'gamma'.*--name gamma"):
        impatient.execute(gamma, ["true"], token, stop)
    looks.clear()
    with pytest.raises(UnreachableError) as away:
        impatient.call(BETA, calls.pull, gamma, 1, peers=[gamma])
    assert (away.value.processor, len(looks)) == ("gamma", 1)
    assert impatient.execute(ALPHA, ["true"], token, stop) == Exit(0)


def test_a_scheduler_that_is_down_at_the_start_or_restarts_makes_processors_away(
    launch, tmp_path, token, stop, caplog, monkeypatch
):
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    cluster = Cluster(tmp_path, ["alpha"])
    launcher = launch(on_dask(cluster, timeout=1))

    def works():
        with suppress(UnreachableError):
            return launcher.execute(ALPHA, ["true"], token, stop) == Exit(0)

    with pytest.raises(UnreachableError, match="Dask's scheduler") as away:
        launcher.execute(ALPHA, ["true"], token, stop)
    assert away.value.processor == "alpha"
    for life in range(2):
        with cluster:
            eventually(works, 90)
        assert life or not works()
    assert "Traceback" not in caplog.text


def test_a_worker_with_another_release_is_refused(launcher, token, stop, monkeypatch):
    monkeypatch.setattr(workers, "release", lambda: "9.9")
    with pytest.raises(RefusedError, match=r"'alpha' runs bisched 0.*this is 9\.9; install the same release"):
        launcher.execute(ALPHA, ["true"], token, stop)
    monkeypatch.setattr(workers, "_ACTOR", "scheduler.absent:WorkerActor")
    with pytest.raises(RefusedError, match="cannot load bisched"):
        launcher.execute(BETA, ["true"], token, stop)


def test_a_command_has_the_accounts_environment_and_not_the_nannys(launcher, cluster, token, stop, monkeypatch):
    for name in ("OMP_NUM_THREADS", "PYTHONHASHSEED"):
        monkeypatch.delenv(name, raising=False)
    cluster.start("nursed", nanny=True, MKL_NUM_THREADS="1")
    try:
        lines = launcher.execute(Processor(name="nursed"), ["env"], token, stop).stdout.splitlines()
    finally:
        cluster.kill("nursed")
    assert "MKL_NUM_THREADS=1" in lines
    assert not [line for line in lines if line.startswith(("OMP_NUM_THREADS=", "PYTHONHASHSEED=", "DASK_"))]


def test_a_worker_that_is_killed_with_its_guardian_tidies_up_when_it_restarts(
    launcher, cluster, launch, family, threads, token, stop
):
    patient = launch(on_dask(cluster, timeout=120))
    running = threads.submit(patient.execute, ALPHA, family.words(), token, stop)
    other = threads.submit(patient.execute, BETA, ["sleep", "300"], token + "x", stop)
    family.await_birth()
    cluster.processes["alpha"].send_signal(signal.SIGSTOP)
    guardians(cluster.processes["alpha"].pid)[0].kill()
    cluster.kill("alpha")
    assert len(family.living()) == 4
    cluster.start("alpha")
    # Even for a dispatcher that knows nothing of the old slice.
    assert launcher.execute(ALPHA, ["true"], token + "y", stop) == Exit(0)
    assert not family.living()
    with pytest.raises(UnreachableError, match="lost the Dask worker 'alpha'"):
        running.result(60)
    assert len(family.file.read_text().split()) == 4  # It did not run again.
    assert not other.done()


def test_a_worker_that_dies_is_away_to_its_programs_and_to_its_peers(
    impatient, launcher, cluster, family, threads, token, stop
):
    heard = []
    running = threads.submit(impatient.execute, ALPHA, family.words(), token, stop)
    pulling = threads.submit(launcher.call, BETA, calls.pull_for_ever, ALPHA, hear=heard.append, peers=[ALPHA])
    family.await_birth()
    eventually(lambda: heard)
    cluster.kill("alpha")
    with pytest.raises(UnreachableError, match="lost the Dask worker 'alpha'"):
        running.result(60)
    assert not family.living()
    assert pulling.exception(30).processor == "alpha"
    cluster.start("alpha")
    assert launcher.call(BETA, calls.pull, ALPHA, 3, peers=[ALPHA])[2] == 3


def test_a_frozen_workers_programs_end_before_its_slice_fails(impatient, cluster, family, threads, token, stop):
    worker = psutil.Process(cluster.processes["beta"].pid)
    impatient.execute(BETA, ["true"], token, stop)
    running = threads.submit(impatient.execute, BETA, family.words(), token, stop)
    family.await_birth()
    worker.suspend()
    try:
        with pytest.raises(UnreachableError, match="lost the Dask worker 'beta'"):
            running.result(60)
        assert not family.living()
    finally:
        worker.resume()


def test_an_order_that_was_held_up_does_not_start(launcher, token, stop, tmp_path, monkeypatch):
    call = AgentLink.call

    def delay(link, seconds, method, *arguments, **keywords):
        if method == "start":
            time.sleep(0.6)
        return call(link, seconds, method, *arguments, **keywords)

    launcher.execute(ALPHA, ["true"], token, stop)
    monkeypatch.setattr(AgentLink, "call", delay)
    launcher.renew(0.5)
    assert launcher.execute(ALPHA, ["touch", str(tmp_path / "ran")], token, stop) == Exit(None)
    assert not (tmp_path / "ran").exists()


def test_passwords_stay_out_of_dasks_logs(launcher, cluster, token):
    secret = SecretStr("hunter2-" + token)
    source = ALPHA.model_copy(update={"password": secret, "options": {"key": secret.get_secret_value()}})
    with pytest.raises(LaunchError, match="as planned") as failure:
        launcher.call(BETA, calls.fail, source)
    assert all("hunter2" not in text for text in (str(failure.value), *map(cluster.log, ("scheduler", *NAMES))))


def test_a_scheduler_with_a_strangers_certificate_is_refused(cluster, launch, tmp_path, token, stop):
    certificate, _ = write_certificate(tmp_path)
    with pytest.raises(RefusedError, match="cannot reach Dask's scheduler"):
        launch(on_dask(cluster, ca_file=certificate)).execute(ALPHA, ["true"], token, stop)


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        ({}, "set address"),
        ({"address": "tls://127.0.0.1:1"}, "needs certificates"),
        ({"address": "tls://127.0.0.1:1", "ca_file": "absent", "certificate": "absent"}, "cannot load the TLS files"),
    ],
)
def test_incomplete_settings_name_the_cure(launch, table, cure):
    with pytest.raises(InputError, match=cure):
        launch(Settings(launcher="dask", dask=table))


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        ({"address": "head"}, "tls://HOST:8786"),
        ({"address": "tls://head:8786", "key": "key"}, "both ca_file and certificate"),
        ({"address": "tcp://head:8786", "ca_file": "ca", "certificate": "own"}, "begin it with tls://"),
    ],
)
def test_contradictory_settings_are_refused(table, cure):
    with pytest.raises(ValidationError, match=cure):
        DaskSettings(**table)
