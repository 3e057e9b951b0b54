"""The hosts of a copy to many, as people read them: in one record, and folded into host lists."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from scheduler.domain.broadcasts import BroadcastRecord, HostRecord
from scheduler.domain.copies import CopyRecord
from scheduler.domain.ends import HERE, is_root, login_parts, written
from scheduler.domain.records import JobRecord
from scheduler.formats.hostlists import fold_hosts

_SUMMED = "files", "files_done", "files_failed", "size", "size_done", "unchanged", "deleted"
_STATES = "running", "pending", "failed", "cancelled", "done"  # The first that any host has is that of the whole.


def merged(records: Iterable[CopyRecord]) -> list[CopyRecord]:
    """With one record in place of the hosts of each copy to many."""
    groups = defaultdict[str | int, list[CopyRecord]](list)
    for place, record in enumerate(records):
        groups[record.broadcast if isinstance(record, HostRecord) else place].append(record)
    hosts = ([each for each in group if isinstance(each, HostRecord)] for group in groups.values())
    return [_whole(own) if own else group[0] for own, group in zip(hosts, groups.values(), strict=True)]


def merged_jobs(jobs: Iterable[JobRecord], parents: Mapping[str, str]) -> list[JobRecord]:
    """With one job in place of those that have the same parent. Its progress counts hosts."""
    groups = defaultdict[str, list[JobRecord]](list)
    for job in jobs:
        groups[parents.get(job.id, job.id)].append(job)
    return [
        replace(
            hosts[0],
            id=name,
            b=_folded(hosts),
            progress=sum(host.state == "done" for host in hosts),
            total=len(hosts),
            **_outcome(hosts),
        )
        if hosts[0].id in parents
        else hosts[0]
        for name, hosts in groups.items()
    ]


def lacking_lines(records: Iterable[CopyRecord]) -> list[str]:
    """For each copy to many hosts that is not done."""
    wholes = (each for each in merged(records) if isinstance(each, BroadcastRecord) and each.lacking)
    return [f"Hosts that lack {each.source}: {each.lacking}" for each in wholes]


def host_of(processor: str) -> str:
    """Its name in a host list.

    >>> host_of("ssh://me@n1/"), host_of("ssh://n1:2222/"), host_of("vault"), host_of("file:///")
    ('n1', 'n1:2222', 'vault', 'localhost')
    """
    if processor == HERE:
        return "localhost"
    return "".join(login_parts(processor)[1:]) if processor.startswith("ssh://") else processor


def fold_ends(ends: Iterable[tuple[str, str]]) -> str:
    """Processors and paths, written as a job file's `destination` takes them.

    >>> fold_ends([("ssh://me@n1/", "~/app"), ("ssh://me@n2/", "~/app"), ("ssh://n3:22/", "/app"), ("vault", "app")])
    'me@n[1-2]:~/app; ssh://n3:22/app; vault:app'
    """
    hosts = defaultdict[tuple[str, str], list[str]](list)  # By what stands before them, and after.
    for name, path in ends:
        if not is_root(name):
            hosts["", f":{path}"].append(name)
        elif name.startswith("ssh://"):
            user, host, port = login_parts(name)
            hosts[(f"ssh://{user}", f"{port}/{path.lstrip('/')}") if port else (user, f":{path}")].append(host)
        else:
            hosts["", path if name == HERE else written(name, path)].append("")
    return "; ".join(before + fold_hosts(names) + after for (before, after), names in hosts.items())


def _whole(hosts: Sequence[HostRecord]) -> BroadcastRecord:
    first = hosts[0]
    sums: dict[str, Any] = {name: sum(getattr(host, name) for host in hosts) for name in _SUMMED}
    return BroadcastRecord(
        id=first.parent,
        a=first.a,
        b=_folded(hosts),
        **sums,
        running=any(host.running for host in hosts),
        rate=None,
        seconds_left=None,
        source=first.source,
        destination=first.parent,
        started_at=min((host.started_at for host in hosts if host.started_at), default=None),
        **_outcome(hosts),
        hosts=tuple(hosts),
        away=_folded(host for host in hosts if host.away),
        failed=_folded(host for host in hosts if host.state == "failed"),
        lacking=_folded(host for host in hosts if host.state != "done"),
    )


def _outcome(hosts: Sequence[HostRecord | JobRecord]) -> dict[str, Any]:
    ends = [host.finished_at for host in hosts if host.finished_at]
    return {
        "state": min((host.state for host in hosts), key=_STATES.index),
        "finished_at": max(ends) if len(ends) == len(hosts) else None,
        "error": next((host.error for host in hosts if host.error), None),
    }


def _folded(hosts: Iterable[HostRecord | JobRecord]) -> str:
    return fold_hosts(host_of(host.b) for host in hosts)
