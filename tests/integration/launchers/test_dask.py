"""What only the Dask launcher has to get right. A test that harms a worker leaves it running again."""

import asyncio
import random
import signal

import psutil
import pytest
from pydantic import SecretStr, ValidationError

from scheduler.domain.connections import DaskSettings
from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.executor.slices import Control, LiveSlice, Part
from scheduler.launchers.dask.link import Link
from scheduler.launchers.launcher import Exit, LaunchError
from scheduler.work.transfers.survey import Query
from tests.support.dask import write_certificate
from tests.support.launchers import NAMES, on_dask, whole
from tests.support.programs import eventually, guardians

# The same relative root, which is another folder on each worker and none here.
ALPHA, BETA = (Processor(name=name, url=SecretStr("data")) for name in NAMES)


@pytest.fixture
def launcher(cluster, launch):
    for name in NAMES:
        (cluster.folder / name / "data").mkdir(exist_ok=True)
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


def test_bytes_go_from_worker_to_worker_and_need_no_scheduler(launcher, cluster, token, monkeypatch):
    data, heard, call = random.Random(3).randbytes(5 << 20), [], Link.call
    (cluster.folder / "alpha/data/direct").write_bytes(data)
    assert launcher.survey(ALPHA, Query("direct")).entry.size == len(data)
    assert launcher.survey(BETA, Query("direct")).entry is None

    async def overhear(*arguments):
        heard.append(reply := await call(*arguments))
        return reply

    monkeypatch.setattr(Link, "call", overhear)
    scheduler = psutil.Process(cluster.processes["scheduler"].pid)
    scheduler.suspend()
    try:
        outcomes = launcher.transfer(LiveSlice(token, ALPHA, BETA, (whole("direct", len(data)),)), Control())
    finally:
        scheduler.resume()
    assert [outcome.status for outcome in outcomes] == ["ok"]
    assert (cluster.folder / "beta/data/direct").read_bytes() == data
    assert 0 < len(repr(heard)) < len(data) / 100


def test_a_missing_worker_is_awaited_once_and_fails_only_its_own_slices(impatient, token, stop, monkeypatch):
    looks, workers = [], Link.workers
    monkeypatch.setattr(Link, "workers", lambda *arguments: looks.append(1) or workers(*arguments))
    gamma = Processor(name="gamma")
    with pytest.raises(LaunchError, match=r"no Dask worker is named 'gamma'.*--name gamma"):
        impatient.execute(gamma, ["true"], token, stop)
    looks.clear()
    (outcome,) = impatient.transfer(LiveSlice(token, gamma, BETA, (whole("file", 1),)), Control())
    assert (outcome.status, outcome.retry, len(looks)) == ("failed", True, 1)
    assert impatient.execute(ALPHA, ["true"], token, stop) == Exit(0)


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
    with pytest.raises(LaunchError, match="lost the Dask worker 'alpha'"):
        running.result(60)
    assert len(family.file.read_text().split()) == 4  # It did not run again.
    assert not other.done()


def test_a_worker_that_dies_fails_its_slices_and_a_transfer_resumes_after(
    impatient, launcher, cluster, family, threads, token, stop
):
    data, reports = random.Random(4).randbytes(4 << 20), []
    (cluster.folder / "alpha/data/resumed").write_bytes(data)
    piece, slow = whole("resumed", len(data)), ALPHA.model_copy(update={"max_rate": 200_000})
    running = threads.submit(impatient.execute, ALPHA, family.words(), token, stop)
    moving = threads.submit(launcher.transfer, LiveSlice(token, slow, BETA, (piece,)), Control(stop, reports.append))
    family.await_birth()
    eventually(lambda: reports and reports[-1].done)
    cluster.kill("alpha")
    with pytest.raises(LaunchError, match="lost the Dask worker 'alpha'"):
        running.result(60)
    assert not family.living()
    (outcome,) = moving.result(60)
    assert (outcome.status, outcome.retry) == ("failed", True)
    assert "Dask worker is lost" in outcome.error
    cluster.start("alpha")
    reached = outcome.progress or reports[-1]
    rest = Part(piece.job, reached.done, piece.end, piece.total, reached.checkpoint)
    assert launcher.transfer(LiveSlice(token, ALPHA, BETA, (rest,)), Control())[0].status == "ok"
    assert (cluster.folder / "beta/data/resumed").read_bytes() == data


def test_a_frozen_workers_programs_end_before_its_slice_fails(impatient, cluster, family, threads, token, stop):
    worker = psutil.Process(cluster.processes["beta"].pid)
    impatient.execute(BETA, ["true"], token, stop)
    running = threads.submit(impatient.execute, BETA, family.words(), token, stop)
    family.await_birth()
    worker.suspend()
    try:
        with pytest.raises(LaunchError, match="lost the Dask worker 'beta'"):
            running.result(60)
        assert not family.living()
    finally:
        worker.resume()


def test_an_order_that_was_held_up_does_not_start(launcher, token, stop, tmp_path, monkeypatch):
    call = Link.call

    async def delay(link, address, seconds, method, *arguments):
        if method == "start":
            await asyncio.sleep(0.6)
        return await call(link, address, seconds, method, *arguments)

    launcher.execute(ALPHA, ["true"], token, stop)
    monkeypatch.setattr(Link, "call", delay)
    launcher.renew(0.5)
    assert launcher.execute(ALPHA, ["touch", str(tmp_path / "ran")], token, stop) == Exit(None)
    assert not (tmp_path / "ran").exists()


def test_passwords_stay_out_of_dasks_logs(launcher, cluster, token):
    secret = SecretStr("hunter2-" + token)
    source = ALPHA.model_copy(update={"password": secret, "options": {"key": secret.get_secret_value()}})
    (outcome,) = launcher.transfer(LiveSlice(token, source, BETA, (whole("absent", 1),)), Control())
    assert outcome.status == "failed"
    assert all("hunter2" not in text for text in (outcome.error, *map(cluster.log, ("scheduler", *NAMES))))


def test_a_strangers_certificate_is_refused(cluster, launch, tmp_path):
    certificate, key = write_certificate(tmp_path)
    with pytest.raises(LaunchError, match="cannot reach Dask's scheduler"):
        launch(on_dask(cluster, certificate=certificate, key=key, timeout=1))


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
