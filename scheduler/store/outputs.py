"""What slices have printed, and the attempts that printed it."""

import codecs
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import delete, func, select

from scheduler.domain.backlog import UNDER_WAY
from scheduler.domain.errors import InputError, StoreError
from scheduler.domain.records import UNFINISHED, Attempt
from scheduler.store.database import Database, Transaction, in_batches, moment
from scheduler.store.tables import jobs, outputs, shown_outcome, slices

_CHUNK = 2**16  # Bytes.
_LAST_LINES, _WIDEST_LINE = 10, 500
_WITH_LAST_LINES = 20  # Attempts, from the latest back.
_FOLLOW_SECONDS = 0.25


class UnsavedOutput(NamedTuple):
    """A slice's output since it was last saved. Stored output within `dropped` is now too old to keep."""

    token: str
    spans: Sequence[tuple[int, bytes]]  # Each with its position in the whole output.
    dropped: range


def save_output(transaction: Transaction, printed: Sequence[UnsavedOutput]) -> None:
    """Writing it twice does no harm."""
    for batch in in_batches(printed):
        query = select(slices.c.token, func.min(slices.c.job)).where(slices.c.token.in_([each.token for each in batch]))
        owners = dict(transaction.execute(query.group_by(slices.c.token)).all())
        chunks = {
            (token, position + start): data[start : start + _CHUNK]
            for token, spans, dropped in batch
            if token in owners
            for position, data in (*_drop(transaction, token, dropped), *spans)
            for start in range(0, len(data), _CHUNK)
        }
        if rows := [{"token": t, "job": owners[t], "position": at, "data": data} for (t, at), data in chunks.items()]:
            insert = transaction.insert(outputs)
            longer = {"data": insert.excluded.data}
            transaction.execute(insert.on_conflict_do_update(index_elements=["token", "position"], set_=longer), rows)


def list_attempts(transaction: Transaction, job: str) -> list[Attempt]:
    """A job's attempts. Of the many during an outage, only the first and the last are listed."""
    _state(transaction, job)
    attempts = list(_attempts(transaction, job).items())
    printed = set(transaction.execute(select(outputs.c.token).join(jobs).where(jobs.c.id == job).distinct()).scalars())
    away = {attempt.number for _, attempt in attempts if attempt.outcome == "away"}
    amid = {number for number in away if number - 1 in away and number + 1 in away}
    attempts = [(token, attempt) for token, attempt in attempts if attempt.number not in amid or token in printed]
    early, late = attempts[:-_WITH_LAST_LINES], attempts[-_WITH_LAST_LINES:]
    told = [replace(attempt, last_lines=_last_lines(transaction, token)) for token, attempt in late]
    return [*(attempt for _, attempt in early), *told]


def read_output(database: Database, job: str, *, follow: bool) -> Iterator[tuple[int, str]]:
    """The numbers of a job's attempts, with their text. With `follow`, it goes on until the job has ended."""
    readers: dict[str, _ChunkDecoder] = {}
    ended = set[str]()
    while True:
        try:
            with database.read() as transaction:
                unfinished, attempts = _state(transaction, job) in UNFINISHED, _attempts(transaction, job)
            for token, attempt in attempts.items():
                if token not in ended:
                    reader = readers.setdefault(token, _ChunkDecoder())
                    with database.read() as transaction:
                        chunks = _chunks(transaction, token, reader.position - _CHUNK)
                    yield from ((attempt.number, text) for text in reader.read(chunks) if text)
                    if attempt.outcome not in UNDER_WAY:
                        ended.add(token)
                        if rest := readers.pop(token).rest():
                            yield attempt.number, rest
            if not follow or not (unfinished or readers):
                return
        except StoreError:
            if not follow:
                raise
        time.sleep(_FOLLOW_SECONDS)


class _ChunkDecoder:
    """Turns chunks into text. They may overlap, or leave a gap."""

    def __init__(self, position: int = 0) -> None:
        self.position = position
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")

    def read(self, chunks: Iterable[tuple[int, bytes]]) -> Iterator[str]:
        for position, data in chunks:
            if position > self.position:
                yield f"{self.rest()}\n[... {position - self.position:,} bytes left out ...]\n"
            yield self._decoder.decode(data[max(self.position - position, 0) :])
            self.position = max(self.position, position + len(data))

    def rest(self) -> str:
        return self._decoder.decode(b"", final=True)


def _drop(transaction: Transaction, token: str, dropped: range) -> list[tuple[int, bytes]]:
    """Deletes the chunks that begin within the range, and returns what they held beyond it."""
    if not dropped:
        return []
    stale = (outputs.c.token == token) & outputs.c.position.between(dropped.start, dropped.stop - 1)
    reaching = stale & (outputs.c.position + func.length(outputs.c.data) > dropped.stop)
    found = transaction.execute(select(outputs.c.position, outputs.c.data).where(reaching)).all()
    transaction.execute(delete(outputs).where(stale))
    return [(dropped.stop, data[dropped.stop - position :]) for position, data in found]


def _state(transaction: Transaction, job: str) -> str:
    """Raises InputError if there is no such job."""
    if (state := transaction.execute(select(jobs.c.state).where(jobs.c.id == job)).scalar()) is None:
        if part := transaction.execute(select(jobs.c.id).where(jobs.c.parent == job).limit(1)).scalar():
            raise InputError(f"{job!r} stands for several jobs; name one of them, such as {part!r}")
        raise InputError(f"there is no job {job!r}; `bisched jobs` lists the ids")
    return str(state)


def _attempts(transaction: Transaction, job: str) -> dict[str, Attempt]:
    """By token. The last stretch of a slice that was suspended tells how it ended."""
    attempts: dict[str, Attempt] = {}
    query = select(slices, shown_outcome).join_from(slices, jobs).where(jobs.c.id == job)
    for row in transaction.execute(query.order_by(slices.c.started_at)):
        earlier = attempts.get(token := row.token.partition(".")[0])
        stood = earlier.suspended + row.started_at - earlier.ended_at.timestamp() if earlier and earlier.ended_at else 0
        attempts[token] = Attempt(
            number=earlier.number if earlier else len(attempts) + 1,
            start=row.first,
            end=row.last,
            outcome=row.shown_outcome,
            started_at=earlier.started_at if earlier else moment(row.started_at),
            ended_at=None if row.ended_at is None or row.outcome in UNDER_WAY else moment(row.ended_at),
            exit_status=row.exit_status,
            error=row.error,
            suspended=stood,
        )
    return attempts


def _chunks(transaction: Transaction, token: str, after: int) -> list[tuple[int, bytes]]:
    query = select(outputs.c.position, outputs.c.data).where(outputs.c.token == token, outputs.c.position > after)
    return [(position, data) for position, data in transaction.execute(query.order_by(outputs.c.position))]


def _last_lines(transaction: Transaction, token: str) -> list[str]:
    last = transaction.execute(select(func.max(outputs.c.position)).where(outputs.c.token == token)).scalar()
    if last is None:
        return []
    chunks = _chunks(transaction, token, last - 2 * _CHUNK)
    text = "".join(_ChunkDecoder(chunks[0][0]).read(chunks))
    # A progress bar returns to the start of its line again and again; only its last state was left on the screen.
    lines = [line.rpartition("\r")[2] for line in re.split(r"\r*\n", text.rstrip())[-_LAST_LINES:]]
    return [line if len(line) <= _WIDEST_LINE else f"...{line[3 - _WIDEST_LINE :]}" for line in lines if any(lines)]
