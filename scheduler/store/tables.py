"""The schema, as the migrations leave it. Times are seconds since the epoch, which no database converts or trims."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    case,
    false,
    text,
)

metadata = MetaData()

# SQLite numbers only a key that is declared INTEGER, which it holds in 64 bits.
Key = BigInteger().with_variant(Integer, "sqlite")


def required(name: str, *arguments: Any, **options: Any) -> Column[Any]:
    return Column(name, *arguments, nullable=False, **options)


def _index_where_given(name: str, column: str) -> Index:
    given = text(f'"{name}" IS NOT NULL')
    return Index(f"ix_jobs_{name}", column, sqlite_where=given, postgresql_where=given)


# One row, which every writer locks first. It holds the dispatcher's lease, and counts changes made by anyone else.
control = Table(
    "control",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    required("revision", BigInteger),
    required("fence", BigInteger),
    Column("holder", Text),
    required("expires_at", Double),
    required("commits", BigInteger, server_default="0"),  # The dispatchers' own, so that one can tell if any is lost.
)

# At most one row: the dispatcher's word that it lives, while it cannot get at `control`. SQLite uses a file instead.
pulse = Table(
    "pulse",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    required("fence", BigInteger),
    required("expires_at", Double),
    required("locked", Boolean),
)

processors = Table(
    "processors",
    metadata,
    Column("name", Text, primary_key=True),
    required("drained", Boolean),
    Column("away_since", Double),
    Column("away_reason", Text),
    Column("root", Text),  # Where a copy last found its root, as JSON that only the transfer kind reads.
)

jobs = Table(
    "jobs",
    metadata,
    Column("key", Key, primary_key=True),
    required("id", Text, unique=True),
    required("a", Text, ForeignKey("processors.name")),
    required("b", Text, ForeignKey("processors.name")),
    required("kind", Text),
    required("spec", Text),  # JSON: the job as it was given.
    required("duration", Double),
    required("weight", Double),
    required("splittable", Boolean),  # Whether `pause` is other than never.
    Column("timeout", Double),
    required("slot", Double),  # The slot that `total` was counted in.
    Column("origin", Text, index=True),  # The recurrence or campaign that made the job.
    required("added_at", Double),
    required("release_at", Double),
    required("revision", BigInteger, index=True),
    required("state", Text, index=True),
    required("progress", BigInteger),
    required("total", BigInteger),
    Column("checkpoint", Text),
    required("failures", Integer),
    required("retry_at", Double),
    Column("error", Text),
    Column("result", Text),
    Column("finished_at", Double),
    required("unit", Text, server_default="slots"),  # Of `progress` and `total`. It and the next three are its shape.
    required("pause", Text, server_default="never"),
    Column("parent", Text),
    required("in_process", Boolean, server_default=false()),
    Column("retries", BigInteger),
    Column("after", Text),  # JSON: a list of ids.
    required("spent", Double, server_default="0"),
    required("losses", Integer, server_default="0"),
    required("files", BigInteger, server_default="0"),  # These two are of its shape too.
    Column("target", Text),
    Column("job_group", Text),
    Column("group_since", Double),  # When its group began. A name used again after its jobs ended is a new group.
    Column("deadline_at", Double),
    Column("broadcast", Text),  # The copy to many hosts that it is one of.
    _index_where_given("broadcast", "broadcast"),
    _index_where_given("job_group", "job_group"),
    _index_where_given("parent", "parent"),
    _index_where_given("after", "key"),
    sqlite_autoincrement=True,
)

slices = Table(
    "slices",
    metadata,
    Column("token", Text, primary_key=True),
    Column("job", BigInteger, ForeignKey("jobs.key", ondelete="CASCADE"), primary_key=True, index=True),
    required("first", BigInteger),
    required("last", BigInteger),  # Exclusive.
    required("outcome", Text, index=True),
    required("started_at", Double),
    Column("ended_at", Double, index=True),
    Column("exit_status", Integer),
    Column("error", Text),
)

# A slice's outcome as people are shown it, in a join with `jobs`. A test that ran is a job done, whatever it found.
_TEST_FAILED = (jobs.c.kind == "probe") & (slices.c.outcome == "ok") & jobs.c.result.contains('"passed": false')
shown_outcome = case((_TEST_FAILED, "test failed"), else_=slices.c.outcome).label("shown_outcome")

# What slices have printed, in chunks of UTF-8. A gap in the positions is what the cap left out.
outputs = Table(
    "outputs",
    metadata,
    Column("token", Text, primary_key=True),
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    required("job", BigInteger, ForeignKey("jobs.key", ondelete="CASCADE"), index=True),
    required("data", LargeBinary),
)

# A row for each `exec` that waits. All but the job are JSON: see store/callers.py.
callers = Table(
    "callers",
    metadata,
    Column("job", BigInteger, ForeignKey("jobs.key", ondelete="CASCADE"), primary_key=True, autoincrement=False),
    required("process", Text),
    required("orders", Text),
    required("report", Text),
)

# A row for each run of a copy. A copy that is added again keeps its job, and gets a new row here.
copies = Table(
    "copies",
    metadata,
    Column("number", Key, primary_key=True),
    required("job", BigInteger, ForeignKey("jobs.key", ondelete="CASCADE"), index=True),
    required("source", Text),
    required("destination", Text),
    required("added_at", Double),
    Column("started_at", Double),
    *(
        required(name, BigInteger, server_default="0")
        for name in ("files", "files_done", "files_failed", "size", "size_done", "unchanged", "deleted")
    ),
    Column("header", Text),  # JSON: that of its manifest, once it has been listed.
    Column("state", Text),  # These three are the job's until that is added again.
    Column("finished_at", Double),
    Column("error", Text),
    sqlite_autoincrement=True,
)

manifests = Table(
    "manifests",
    metadata,
    Column("copy", BigInteger, ForeignKey("copies.number", ondelete="CASCADE"), primary_key=True),
    Column("page", Integer, primary_key=True, autoincrement=False),
    required("data", LargeBinary),  # Compressed JSON.
)

plans = Table(
    "plans",
    metadata,
    Column("number", Key, primary_key=True),
    required("cause", Text),
    required("made_at", Double),
    required("jobs", BigInteger),
    required("cost", Double),
    required("lower_bound", Double),
    required("status", Text),
    Column("body", LargeBinary),  # Compressed JSON. Only recent plans keep theirs.
    sqlite_autoincrement=True,
)

rates = Table(
    "rates",
    metadata,
    Column("a", Text, primary_key=True),
    Column("b", Text, primary_key=True),
    required("bytes_a_second", Double),
)

# What the past runs of each recurring job suggest for its next.
durations = Table(
    "durations",
    metadata,
    Column("recurrence", Text, primary_key=True),
    Column("job", Text, primary_key=True),
    required("seconds", Double),
)

recurrences = Table(
    "recurrences",
    metadata,
    Column("id", Text, primary_key=True),
    required("kind", Text),
    required("summary", Text),
    required("spec", Text),
    required("expression", Text),
    required("timezone", Text),
    required("last_tick", Double),
    required("counts_from", Double, server_default="0"),  # When it got its schedule.
    required("paused_until", Double, server_default="0"),  # The end of its pause, or of its last one.
    required("skip_told_at", Double, server_default="0"),
    Column("last_done_at", Double),
    required("failing", Boolean, server_default=false()),  # With either of these two, a recovery is news.
    required("stale_told", Boolean, server_default=false()),
)

# A row for each tick. It outlives its jobs, and its recurrence.
runs = Table(
    "runs",
    metadata,
    Column("id", Key, primary_key=True),
    required("name", Text),
    required("tick", Double),
    required("manual", Boolean),
    Column("campaign", Text),
    Column("left_out", Text),  # Why some of the tick's work was not added.
    required("closed", Boolean, index=True),  # Whether its end has been recorded and told.
    required("state", Text),  # While this is "running", the rest is read from its jobs.
    Column("started_at", Double),
    Column("finished_at", Double, index=True),
    *(required(name, BigInteger, server_default="0") for name in ("jobs", "files", "bytes")),
    Column("error", Text),
    Column("note", Text),
    Index("ix_runs_name", "name", "id"),
    sqlite_autoincrement=True,
)

run_jobs = Table(
    "run_jobs",
    metadata,
    Column("run", BigInteger, ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
    Column("job", BigInteger, ForeignKey("jobs.key", ondelete="CASCADE"), primary_key=True, index=True),
    Column("copy", BigInteger),  # The number of its row in `copies`.
)

submissions = Table(
    "submissions",
    metadata,
    Column("key", Text, primary_key=True),
    required("digest", Text),
    required("answer", Text),  # JSON: what was added.
    required("made_at", Double),
)

campaigns = Table(
    "campaigns",
    metadata,
    Column("number", Key, primary_key=True),
    Column("id", Text, unique=True),  # Made from the number, in the transaction that draws it.
    required("state", Text, index=True),
    required("fingerprint", Text),
    required("summary", Text),
    Column("recurrence", Text),
    required("tests", BigInteger),
    required("began_at", Double),
    Column("ended_at", Double),
    Column("verdict", Text),
    required("spec", Text),  # JSON: what was asked, and how it stands.
    Column("results", LargeBinary),  # Compressed JSON, once it is closed.
    sqlite_autoincrement=True,
)
