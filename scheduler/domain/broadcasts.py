"""How far a copy to many hosts has come."""

from dataclasses import dataclass, field

from scheduler.domain.copies import CopyRecord
from scheduler.domain.units import format_size


@dataclass(frozen=True, slots=True)
class HostRecord(CopyRecord):
    """The run of one host of a copy to many."""

    broadcast: str = ""  # The same for each of those hosts.
    parent: str = ""  # The id that stands for them all.
    senders: dict[str, int] = field(default_factory=dict)  # The bytes that each processor has sent it.
    away: bool = False


@dataclass(frozen=True, slots=True)
class BroadcastRecord(CopyRecord):
    """A copy to many hosts, with the sums over them. `away`, `failed` and `lacking` are host lists."""

    hosts: tuple[HostRecord, ...] = ()
    away: str = ""
    failed: str = ""
    lacking: str = ""  # All that are not done.

    @property
    def progress_line(self) -> str:
        done = sum(host.state == "done" for host in self.hosts)
        away = sum(host.away for host in self.hosts)
        under_way = sum(host.running and not host.away for host in self.hosts)
        waiting = sum(host.state == "pending" and not (host.running or host.away) for host in self.hosts)
        failed, cancelled = (sum(host.state == state for host in self.hosts) for state in ("failed", "cancelled"))
        words = [
            f"{done:,} of {len(self.hosts):,} hosts done",
            under_way and f"{under_way:,} under way",
            waiting and f"{waiting:,} waiting",
            away and f"{away:,} away ({self.away})",
            failed and f"{failed:,} failed ({self.failed})",
            cancelled and f"{cancelled:,} cancelled",
            self.size and f"{format_size(self.size_done)} of {format_size(self.size)}",
            self.deleted and f"{self.deleted:,} deleted",
        ]
        return ", ".join(str(each) for each in words if each)
