"""The slices that a dead dispatcher left, until they are known to have ended."""

from scheduler.domain.backlog import Orphan
from scheduler.executor.core.policy import Policy
from scheduler.executor.core.ports import Occupant, Ports


class Orphans:
    """Holds the ports of slices that may still be running. It is false if there are none."""

    def __init__(self, ports: Ports, policy: Policy) -> None:
        self.keys: set[int] = set()  # Of their jobs, which must not start.
        self._ports, self._policy = ports, policy
        self._by_token: dict[str, tuple[Orphan, Occupant]] = {}

    def __bool__(self) -> bool:
        return bool(self._by_token)

    def add(self, orphan: Orphan) -> None:
        occupant = Occupant(self._ports.between(orphan.job.a, orphan.job.b))
        occupant.take()
        self._by_token[orphan.token] = orphan, occupant
        self.keys.update(orphan.keys)

    def remove(self, token: str) -> Orphan:
        orphan, occupant = self._by_token.pop(token)
        occupant.leave()
        self._policy.touch(occupant.sides)
        self.keys.difference_update(orphan.keys)
        return orphan

    def move(self) -> None:
        """To the sides that a new configuration has made."""
        for orphan, occupant in self._by_token.values():
            occupant.move(self._ports.between(orphan.job.a, orphan.job.b))
