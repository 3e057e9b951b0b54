"""Names that some disks take for one, as those of macOS and Windows do. There, each would overwrite the other."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from unicodedata import normalize

# For each way in which names can differ, two that differ in just that way.
SAMPLES = {"case": ("A", "a"), "accents": ("\u00e9", "e\u0301")}


def lookalikes(names: Collection[str]) -> dict[str, str]:
    """Those that have a like among the others, with the way in which they differ.

    >>> lookalikes(["README", "Readme", "other"])
    {'README': 'case', 'Readme': 'case'}
    """
    if len(set(map(folded, names))) == len(names):
        return {}
    groups = defaultdict(list)
    for name in names:
        groups[folded(name)].append(name)
    return {name: _difference(group) for group in groups.values() if len(group) > 1 for name in group}


def folded(name: str) -> str:
    return normalize("NFC", name.lower())


def _difference(names: Iterable[str]) -> str:
    return "case" if len({normalize("NFC", name) for name in names}) > 1 else "accents"
