"""The history of plans."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from sqlalchemy import Row, func, select, update

from scheduler.domain.plans import Plan
from scheduler.domain.records import PlanRecord
from scheduler.store.database import Transaction, moment
from scheduler.store.tables import plans

# A service plans for ever, so older plans keep their figures but not their slices.
_KEPT_WHOLE = 5
# The causes of plans that open a stretch of work. The last of those is kept whole too, for the report.
OPENING = ("start", "request", "tick")


class PackedPlan(NamedTuple):
    """A plan ready to store: packing is slow, and need not hold the database's lock."""

    row: dict[str, Any]

    @classmethod
    def of(cls, plan: Plan, cause: str, made_at: float) -> Self:
        # The printed JSON leaves these finishes out, but the report draws them.
        text = f'{plan.model_dump_json()[:-1]},"first_come_finishes":{plan.first_come_finishes}}}'
        body = zlib.compress(text.encode(), 1)
        figures = {"jobs": len(plan.jobs), "cost": float(plan.cost), "lower_bound": float(plan.lower_bound)}
        return cls(figures | {"cause": cause, "made_at": made_at, "status": plan.status, "body": body})


def save_plan(transaction: Transaction, packed: PackedPlan) -> None:
    number = transaction.execute(plans.insert().returning(plans.c.number), packed.row).scalar_one()
    whole = plans.c.body.is_not(None)
    opening = transaction.execute(select(func.max(plans.c.number)).where(whole, plans.c.cause.in_(OPENING))).scalar()
    old = (whole, plans.c.number <= number - _KEPT_WHOLE, plans.c.number != (opening or 0))
    transaction.execute(update(plans).where(*old).values(body=None))


def last_plan(transaction: Transaction, causes: Sequence[str] = ()) -> tuple[Plan, PlanRecord] | None:
    query = select(plans).where(plans.c.body.is_not(None), *([plans.c.cause.in_(causes)] if causes else []))
    row = transaction.execute(query.order_by(plans.c.number.desc()).limit(1)).first()
    return None if row is None else (Plan.model_validate_json(zlib.decompress(row.body)), _record(row))


def list_plans(transaction: Transaction, limit: int | None = None) -> list[PlanRecord]:
    """The latest, oldest first."""
    query = select(*(plans.c[name] for name in PlanRecord.__dataclass_fields__)).order_by(plans.c.number.desc())
    return [_record(row) for row in reversed(transaction.execute(query.limit(limit)).all())]


def _record(row: Row[Any]) -> PlanRecord:
    return PlanRecord(row.number, row.cause, moment(row.made_at), row.jobs, row.cost, row.lower_bound, row.status)
