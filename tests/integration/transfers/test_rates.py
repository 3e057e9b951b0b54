"""A copy follows its cap while it runs. tests/integration/rsync/test_pausing.py has the same for rsync."""

import threading

from scheduler import Scheduler
from scheduler.work.transfers.engines.builtin.partials import PartialFile
from scheduler.work.transfers.engines.tasks import Batch, BatchControl
from tests.support.command import until
from tests.support.services import serving, state
from tests.support.transfers import configure, contents, piece, put


def test_a_reload_reaches_a_running_copy(local, tmp_path):
    put(local.source / "file", 1_000_000)
    tables = {"a": {"url": str(local.source)}, "b": {"url": str(local.target)}}
    configure(tmp_path, tables | {"b": tables["b"] | {"max_rate": "1 kB/s"}})
    with Scheduler(tmp_path / "bisched.toml", database=tmp_path / "db") as scheduler, serving(scheduler):
        scheduler.copy("a:", "b:")
        until(lambda: any(contents(local.target).values()))
        configure(tmp_path, tables)
        scheduler._service.reload()
        until(lambda: state(scheduler, "b:/") == "done")
        assert len(scheduler.slices()) == 1
    assert contents(local.target) == contents(local.source)


def test_what_was_read_ahead_goes_at_a_cap_that_has_fallen(local, monkeypatch):
    job, stop, lengths, write = local.job(5_000_000), threading.Event(), [], PartialFile.write

    def noting(partial, offset, data):
        lengths.append(len(data))
        write(partial, offset, data)
        if len(lengths) == 3:
            stop.set()

    monkeypatch.setattr(PartialFile, "write", noting)
    batch = Batch("", local.a, local.b, (piece(job),))
    local.engine.move(batch, BatchControl(stop), rate=lambda: 10_000 if lengths else None)
    assert max(lengths[1:]) <= 4000 < lengths[0]
