"""The dispatcher's instructions as lines in the log."""

import logging

from scheduler.domain.backlog import LiveJob
from scheduler.domain.jobs import Job
from scheduler.executor.core.instructions import Instruction, JobNotice, ProcessorNotice, Start, Stop

log = logging.getLogger(__name__)


def log_instruction(instruction: Instruction) -> None:
    match instruction:
        case Start(live) if log.isEnabledFor(logging.DEBUG):
            job = live.job
            log.debug(
                "%s [%d, %d) on %s and %s", job.id, live.start, live.end, live.a.name, job.b, extra=about(job, "start")
            )
        case Stop(_, stopped, reason, routine):
            level = logging.DEBUG if routine else logging.INFO
            log.log(level, "Stopping %s, as %s", stopped.id, reason, extra=about(stopped, "stop"))
        case JobNotice("done", ended) if log.isEnabledFor(logging.DEBUG):
            log.debug("%s is done", ended.id, extra=about(ended, "done"))
        case JobNotice("failed", ended):
            log.error("%s failed: %s", ended.id, ended.error, extra=about(ended, "failed"))
        case JobNotice("retry", ended):
            log.warning("%s will be tried again: %s", ended.id, ended.error, extra=about(ended, "retry"))
        case JobNotice("overdue", late) if late.unit == "slots":  # A copy's estimate may be a guess.
            log.warning("%s has run for more than twice its estimate", late.id, extra=about(late, "overdue"))
        case ProcessorNotice("away", name, reason):
            log.warning("%s is away, so its jobs wait: %s", name, reason, extra={"event": "away", "processor": name})
        case ProcessorNotice("back", name):
            log.info("%s is back", name, extra={"event": "back", "processor": name})


def about(job: Job | LiveJob, event: str) -> dict[str, str]:
    return {"event": event, "job": job.id, "a": job.a, "b": job.b}
