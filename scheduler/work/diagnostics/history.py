"""What a recurring campaign hands on to the next."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Past:
    campaigns: int = 0
    # For each host under suspicion: its passes, and the failures that nothing explained, since the suspicion began.
    counts: dict[str, list[int]] = field(default_factory=dict)
    # For each host: its usual number in each of the latest campaigns, oldest first.
    levels: dict[str, list[float]] = field(default_factory=dict)
    unit: str = ""  # Of those.
    # Tests, and chance failures among them. Old campaigns count for less and less.
    tests: float = 0
    chance_failures: float = 0
