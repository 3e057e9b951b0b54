"""One slice of a copy: it gives the manifest's pages to the engines, and keeps account of what they report."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Control, Json, LiveSlice, Outcome, Progress, RateSample
from scheduler.launchers.launcher import StoppedError
from scheduler.work.kind import Context
from scheduler.work.transfers.cache import PAUSED, Attempt, AttemptCache
from scheduler.work.transfers.engines.tasks import BatchControl, Task
from scheduler.work.transfers.errors import TransferError, all_vanished, outcome_of
from scheduler.work.transfers.journal import Journal
from scheduler.work.transfers.listing.survey import list_copy
from scheduler.work.transfers.manifest import Item, Manifest, Step
from scheduler.work.transfers.options import CopyOptions, account
from scheduler.work.transfers.paths import location
from scheduler.work.transfers.roots import requiring_roots

log = logging.getLogger(__name__)

Carry = Callable[[Sequence[Task], BatchControl], list[Outcome]]
_SHOWN = 10  # Warnings of each sort.
_REPORTS_APART = 0.2  # Seconds, unless there is a checkpoint to store.
_UNBROKEN = 5  # Seconds after which a copy that cannot pause in a file makes way, at the end of a page.


class _MakeWay(Exception):
    """The slice has gone well, and leaves the rest to the next."""


class CopyRun:
    """What the outline of a copy acts on. `carry` runs tasks between the slice's two processors."""

    _attempt: Attempt
    _require_root: Callable[[], None]

    def __init__(
        self,
        slice_: LiveSlice,
        control: Control,
        context: Context,
        carry: Carry,
        is_news: Callable[[str], bool] = lambda warning: True,
    ) -> None:
        self._is_news = is_news  # Whether to log a warning, which each host of a copy to many may have.
        self._slice, self._control, self._context, self._carry = slice_, control, context, carry
        self._options, self._cache = CopyOptions.of(slice_.job), context.own(AttemptCache)
        self._journal = Journal(context.database, slice_, control.stop)
        self._lock = self._journal.lock
        self._partials = _partials_in(slice_, self._options.target)  # How far each file has come, by its destination.
        self._done = self._total = self._left = 0  # Bytes, bytes and items.
        self._began = self._reported = time.monotonic()
        self._sample, self._timed_from = RateSample(0, 0, 0), 0.0
        self._grown = 0

    def run(self, outline: Callable[["CopyRun"], None]) -> Outcome:
        try:
            roots = requiring_roots(self._slice, self._options.copy.route, self._context, self._control.stop)
            with self._journal, roots as self._require_root:
                outline(self)
                self._journal.is_final = True
            outcome = self._ending()
        except TransferError as error:
            outcome = replace(outcome_of(error), result=None, stalled=True)
        except (StoppedError, _MakeWay) as pause:
            outcome = Outcome("ok" if isinstance(pause, _MakeWay) else "stopped")
            if self._journal.manifest and not self._journal.cancelled:  # Else a retry may bring those back.
                self._cache.keep(self._options.request, self._attempt, PAUSED)
        if (manifest := self._journal.manifest) is None:
            return outcome
        sample = self._sample if outcome.status in ("ok", "stopped") and self._sample.size > 0 else None
        result = {"warnings": manifest.warnings} if manifest.warnings else {}
        return replace(outcome, progress=self._progress(), result=result, sample=sample)

    # The outline's steps

    def list(self) -> None:
        """Takes up the listing of the slice before, or one that is seconds old; or else makes one."""
        attempt = self._cache.take(self._options.request, self._slice.b.name, self._options.target)
        if attempt and attempt.begun and self._slice.checkpoint:  # Without one, it has been cancelled since.
            self._take_up(attempt)
            return
        fresh = attempt if attempt and not attempt.begun else None
        manifest = fresh.manifest if fresh else self._listed(self._journal.stored_manifest())
        if self._options.account != account():
            manifest.warnings.append(
                f"{self._slice.job.id} was added by {self._options.account}, and runs with the rights of {account()}"
            )
        self._begin(Attempt(manifest, begun=True))
        self._announce(manifest.warnings)

    def has_lost_files(self) -> bool:
        return bool(self._manifest.vanished) and not self._attempt.relisted

    def list_again(self) -> None:
        earlier = self._manifest
        manifest = self._listed(earlier)
        if not (manifest.header.found or manifest.header.copy.allow_empty):
            raise all_vanished(location(manifest.header.copy.a, manifest.header.copy.source))
        news = [warning for warning in manifest.warnings if warning not in earlier.warnings]
        manifest.warnings = earlier.warnings + news
        self._begin(Attempt(manifest, begun=True, relisted=True))
        self._announce(news)

    def carry_out(self, step: Step) -> bool:
        """Returns whether nothing is left of the step."""
        for number, page in enumerate(self._manifest.pages):
            if page.step == step and page.sums["pending"]:
                if self._control.stop.is_set():
                    raise StoppedError
                if self._should_make_way():
                    raise _MakeWay
                self._require_root()
                self._carry_page(number, step, page.items())
        return not self._manifest.sums(step)["left"]

    # Listings

    @property
    def _manifest(self) -> Manifest:
        return self._attempt.manifest

    def _listed(self, earlier: Manifest | None) -> Manifest:
        manifest = list_copy(self._options.copy, self._context.settings, self._context.launcher, self._control.stop)
        if earlier:
            manifest.follow(earlier)
        self._control.reached()
        return manifest

    def _begin(self, attempt: Attempt) -> None:
        if partials := self._partials:  # Only those of files that are still wanted count.
            manifest = attempt.manifest
            wanted = (manifest.header.transfer_of(item).destination for *_, item in manifest.items(left=True))
            self._partials = {path: partials[path] for path in wanted if path in partials}
        self._take_up(attempt)

    def _take_up(self, attempt: Attempt) -> None:
        self._attempt, sums = attempt, attempt.manifest.sums()
        self._done, self._total, self._left = sums["size_done"], sums["size"], sums["left"]
        self._journal.follow(attempt.manifest)
        self._control.report(self._progress())

    # Pages

    def _should_make_way(self) -> bool:
        may_pause = self._options.copy.preemptible and not self._slice.job.splittable
        return may_pause and self._sample.files > 0 and time.monotonic() > self._began + _UNBROKEN

    def _carry_page(self, number: int, step: Step, items: Sequence[Item]) -> None:
        header, pending = self._manifest.header, [item for item in items if item.state == "pending"]
        with self._journal.changing(number, items):
            if self._journal.cancelled:
                self._drop([item for item in pending if header.id_of(step, item) in self._journal.cancelled])
                pending = [item for item in pending if item.state == "pending"]
            transfers = [header.transfer_of(item) for item in pending]
            tasks = [
                Task.of(each, self._partials.get(each.destination) if each.is_file else None) for each in transfers
            ]
            outcomes = self._carry_tasks(pending, tasks) if tasks else []
        if away := next((outcome for outcome in outcomes if outcome.away), None):
            error = TransferError(away.error or "", lost=True)
            error.away = away.away
            raise error
        if any(outcome.status == "stopped" for outcome in outcomes):
            raise StoppedError
        if len(outcomes) > 1 and all(each.error and each.error == outcomes[0].error for each in outcomes):
            raise TransferError(outcomes[0].error or "", retry=outcomes[0].retry)  # The other pages would fare alike.

    def _carry_tasks(self, items: Sequence[Item], tasks: Sequence[Task]) -> Sequence[Outcome]:
        def report(progress: Progress, place: int) -> None:
            with self._lock:
                if items[place].state == "pending":
                    self._advance(items[place], tasks[place].transfer, progress)
                    self._report(at_once=True)

        def finish(outcome: Outcome, place: int) -> None:
            with self._lock:
                if items[place].state == "pending":
                    self._finish(items[place], tasks[place], outcome)
                    self._report(at_once=False)

        def reached() -> None:
            self._control.reached()
            if first and not self._sample.size:  # Until now it was logging in.
                self._timed_from = time.monotonic()

        first, self._timed_from = not self._sample.files, time.monotonic()
        outcomes = self._carry(tasks, BatchControl(self._control.stop, report, finish, reached))
        for place, outcome in enumerate(outcomes):
            finish(outcome, place)
        if any(task.transfer.is_file for task in tasks):
            self._sample = self._sample._replace(seconds=self._sample.seconds + time.monotonic() - self._timed_from)
        return outcomes

    def _drop(self, items: Sequence[Item]) -> None:
        """For those that were cancelled by their own ids."""
        transfers = [self._manifest.header.transfer_of(item) for item in items]
        if files := [
            Task.of(Transfer(t.source, t.destination, 0, depth=t.depth, no_op=True)) for t in transfers if t.is_file
        ]:
            self._carry(files, BatchControl(self._control.stop))
        with self._lock:
            for item, transfer in zip(items, transfers, strict=True):
                self._partials.pop(transfer.destination, None)
                item.state, self._total = "cancelled", self._total - item.size

    # Accounts

    def _advance(self, item: Item, transfer: Transfer, progress: Progress, *, moved: bool = True) -> None:
        before = self._partials.pop(transfer.destination, None) if transfer.is_file else None
        if moved:
            gain = max(progress.done - (before.done if before else 0), 0)
            self._sample = self._sample._replace(size=self._sample.size + gain)
        self._total, item.size = self._total + progress.total - item.size, progress.total
        if transfer.is_file and (progress.done or progress.checkpoint):
            self._partials[transfer.destination] = progress

    def _finish(self, item: Item, task: Task, outcome: Outcome) -> None:
        transfer, result = task.transfer, outcome.result or {}
        if outcome.progress:
            self._advance(item, transfer, outcome.progress, moved=not outcome.skipped)
        if outcome.status == "stopped" or outcome.away:
            return
        item.finished_at, self._sample = round(time.time(), 2), self._sample._replace(files=self._sample.files + 1)
        if outcome.status == "failed" and "vanished" not in result:
            self._fail(item, outcome, stalled=self._partials.get(transfer.destination, _NOWHERE).done <= task.start)
            return
        self._partials.pop(transfer.destination, None)
        item.result, self._left = result or None, self._left - 1
        if outcome.status == "failed":
            item.state, self._total = "skipped", self._total - item.size
            self._manifest.vanished += 1
            self._warn(self._manifest.vanished, transfer, "vanished before it could be copied")
        else:
            item.state, self._done = "done", self._done + item.size
            if "grown" in result or item.size > transfer.size:
                self._grown += 1
                self._warn(self._grown, transfer, "grew during the copy, and was copied as far as it went")

    def _fail(self, item: Item, outcome: Outcome, *, stalled: bool) -> None:
        attempt, item.state, item.error = self._attempt, "failed", outcome.error
        attempt.retry, attempt.stalled = attempt.retry or outcome.retry, attempt.stalled or stalled
        if len(attempt.errors) < _SHOWN:
            attempt.errors.append(outcome.error or "")
        self._control.output(f"{outcome.error}\n")

    def _warn(self, count: int, transfer: Transfer, what: str) -> None:
        line = f"{location(self._slice.a.name, transfer.source)} {what}"
        if count > _SHOWN:
            self._control.output(f"{line}\n")
        else:
            self._manifest.warnings.append(line + "; `bisched logs` names any further ones" * (count == _SHOWN))
            self._announce(self._manifest.warnings[-1:])

    def _announce(self, warnings: Sequence[str]) -> None:
        for warning in warnings:
            if self._is_news(warning):
                log.warning("%s", warning, extra={"event": "copy_warning", "job": self._slice.job.id})
            self._control.output(f"{warning}\n")

    def _report(self, *, at_once: bool) -> None:
        if (now := time.monotonic()) > self._reported + _REPORTS_APART or at_once:
            self._reported = now
            self._control.report(self._progress())

    def _progress(self) -> Progress:
        partials = {path: [each.done, each.total, each.checkpoint] for path, each in self._partials.items()}
        done = min(self._done + sum(each.done for each in self._partials.values()), self._total)
        return Progress(done, self._total, {"partials": partials}, self._left)

    def _tell_counts(self, copied: int, deleted: int) -> None:
        line = f"{copied:,} copied, {self._manifest.header.unchanged:,} unchanged, {deleted:,} deleted"
        self._control.output(f"{line}\n")
        extra = {"event": "copy_counts", "job": self._slice.job.id}
        log.log(logging.INFO if deleted else logging.DEBUG, "%s: %s", self._slice.job.id, line, extra=extra)

    def _ending(self) -> Outcome:
        attempt, sums = self._attempt, self._manifest.sums()
        if self._options.copy.delete:
            self._tell_counts(sums["files_done"], sums["deleted"])
        if attempt.errors:
            count = sum(item.state == "failed" for *_, item in self._manifest.items(left=True))
            error = attempt.errors[0] + f" (and {count - 1:,} more failed)" * (count > 1)
            return Outcome("failed", error=error, retry=attempt.retry, stalled=attempt.stalled)
        return Outcome("cancelled", error="some of its files were cancelled") if sums["left"] else Outcome("ok")


_NOWHERE = Progress(0, 0)


def _partials_in(slice_: LiveSlice, target: str) -> dict[str, Progress]:
    checkpoint: Json = slice_.checkpoint or {}
    if "lineage" in checkpoint:  # The copy has replaced the job of a single file.
        return {target: Progress(slice_.start, slice_.total, checkpoint)}
    return {path: Progress(*fields) for path, fields in checkpoint.get("partials", {}).items()}
