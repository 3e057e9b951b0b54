"""What a dispatcher may ask of a worker. Each order blocks in the thread of its run, which is its last argument."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from scheduler.domain.processors import Processor
from scheduler.launchers.call_context import LocalContext
from scheduler.launchers.dask.link import AgentLink
from scheduler.launchers.dask.runs import Run
from scheduler.launchers.direct import DirectLauncher
from scheduler.launchers.launcher import CallContext, Exit, ProcessIO, StoppedError, T, UnreachableError


def execute(
    local: DirectLauncher,
    processor: Processor,
    words: Sequence[str],
    stdin: bytes,
    streams: list[str],
    receipt: bool,
    run: Run,
) -> Exit:
    """Runs a program. Each call of a `ProcessIO` callback goes to the dispatcher as its name and arguments."""
    stdout, stderr = (partial(run.say, name) if name in streams else None for name in ("stdout", "stderr"))
    io = ProcessIO(stdin, stdout, stderr, partial(run.tell, ("started",)), run.suspension, receipt)
    return local.execute(processor, words, ":".join(run.labels), run.stop, io)


def call(
    local: DirectLauncher, function: Callable[..., T], arguments: tuple[Any, ...], peers: dict[str, AgentLink], run: Run
) -> T:
    def at_worker(context: CallContext) -> T:
        return function(WorkerContext(local.resources, context.stop, run.tell, peers, run), *arguments)

    return local.call(Processor(name=""), at_worker, stop=run.stop)


@dataclass(frozen=True)
class WorkerContext(LocalContext):
    """The context of a function on a Dask worker. It calls other workers directly, not through the dispatcher."""

    peers: dict[str, AgentLink]
    run: Run

    def serves(self, processor: Processor) -> bool:
        return processor.name not in self.peers

    def ask(self, processor: Processor, function: Callable[..., T], *arguments: Any) -> T:
        name = processor.name
        if self.serves(processor):
            return function(self, *arguments)

        def in_vain() -> bool:
            return self.stop.is_set() or name in self.run.lost_peers

        try:
            answer: T = self.peers[name].call(processor.stall_timeout, "answer", function, arguments, unless=in_vain)
        except (OSError, StoppedError):
            if self.stop.is_set():
                raise StoppedError("the work was stopped") from None
            raise UnreachableError(f"the Dask worker {name!r} is lost; look at its log", name) from None
        return answer
