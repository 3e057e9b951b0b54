"""Lets a released named tuple gain fields, as `os.stat_result` did."""

from typing import Any, Self


class ExtraFields(tuple[Any, ...]):
    """Goes before a named tuple among the bases. The extra fields are attributes, so the tuple unpacks as before."""

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | vars(self)  # type: ignore[misc, no-any-return]

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and (not isinstance(other, ExtraFields) or vars(self) == vars(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return super().__hash__()
