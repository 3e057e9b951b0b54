"""The keys under which work was added, so that a request that is sent again adds nothing."""

import hashlib
import json
from dataclasses import asdict
from typing import NamedTuple, Self

from sqlalchemy import delete, select

from scheduler.domain.errors import InputError
from scheduler.domain.records import Added
from scheduler.store.database import Transaction, storable
from scheduler.store.tables import submissions

_KEPT_SECONDS = 7 * 86400
_LONGEST_KEY = 200


class Submission(NamedTuple):
    """The caller's key, and a digest of the work."""

    key: str
    digest: str

    @classmethod
    def of(cls, key: str, work: object) -> Self:
        return cls(key, hashlib.sha256(ascii(work).encode()).hexdigest())


def earlier_answer(transaction: Transaction, submission: Submission) -> Added | None:
    key = storable(submission.key)
    if not 0 < len(key) <= _LONGEST_KEY:
        raise InputError(f"the key of a submission is 1 to {_LONGEST_KEY} characters; use a UUID, for example")
    own = submissions.c.key == key, submissions.c.made_at >= transaction.now - _KEPT_SECONDS
    if (row := transaction.execute(select(submissions).where(*own)).first()) is None:
        return None
    if row.digest != submission.digest:
        raise InputError(f"the key {key!r} was used for other work; give each submission its own")
    return Added(**json.loads(row.answer))


def save_answer(transaction: Transaction, submission: Submission, added: Added) -> None:
    transaction.execute(delete(submissions).where(submissions.c.made_at < transaction.now - _KEPT_SECONDS))
    values = {"digest": submission.digest, "answer": json.dumps(asdict(added)), "made_at": transaction.now}
    transaction.execute(submissions.insert().values(key=storable(submission.key), **values))
