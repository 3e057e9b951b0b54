"""A network link that all jobs between two sets of hosts share."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from scheduler.domain.ends import is_root, machine_of
from scheduler.domain.errors import InputError
from scheduler.domain.node_sets import node_set
from scheduler.domain.units import Rate
from scheduler.domain.windows import RateLimit

log = logging.getLogger(__name__)

_WORD = re.compile(r"(?:\[[^\[\]]*\]|[^\s,])+")
_CURE = 'give two host lists, such as ["s[1-6]", "v[1-6]"]'


def _site(given: Any) -> frozenset[str]:
    """A host list, or a list of them. A bucket is written as its URL."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, Collection) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"it holds something other than names; {_CURE}")
    words = [word for text in texts for word in _WORD.findall(text)]
    roots = {word: root for word in words if is_root(root := word if word.endswith("/") else f"{word}/")}
    hosts = ",".join(word for word in words if word not in roots)
    if not (names := frozenset([*roots.values(), *(node_set(hosts) if hosts else ())])):
        raise InputError(f"one of its lists names no host; {_CURE}")
    return names


def _sites(given: Any) -> tuple[frozenset[str], frozenset[str]]:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError(f"a link has two ends; {_CURE}")
    first, second = map(_site, given)
    if both := first & second:
        raise InputError(f"{min(both)!r} is in both lists; a host is at one end of a link, so take it out of the other")
    return first, second


class Link(BaseModel):
    """A link's settings. A job with one processor in each of its two lists takes one of its ports too."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    name: str
    between: Annotated[tuple[frozenset[str], frozenset[str]], BeforeValidator(_sites)]
    ports: Annotated[int, Field(ge=1, le=10_000)] = 1  # Jobs at once.
    duplex: bool = False  # Whether it has that many ports, and its whole rate, in each direction.
    max_rate: Annotated[Rate, Field(gt=0)] | None = None
    rate_limits: tuple[RateLimit, ...] = ()

    def end_of(self, processor: str) -> int | None:
        """Which of the two lists has the processor, or else its host."""
        lists = [(processor, self.between)]
        lists += [(machine_of(processor), self._machines)] if is_root(processor) else []
        return next((end for name, sites in lists for end in (0, 1) if name in sites[end]), None)

    @cached_property
    def _machines(self) -> tuple[frozenset[str], frozenset[str]]:
        first, second = (frozenset(map(str.lower, site)) for site in self.between)
        return first, second


class LinkSide(NamedTuple):
    """The ports of a link, or those of one direction if it is duplex."""

    link: str
    backwards: bool = False  # From its second list to its first.


def crossed(links: Mapping[str, Link], a: str, b: str) -> tuple[LinkSide, ...]:
    """The sides on which a job from processor `a` to `b` takes a port.

    >>> wan = {"wan": Link(name="wan", between=["s[1-6]", "v[1-6]"], duplex=True)}
    >>> crossed(wan, "v2", "ssh://me@s1/"), crossed(wan, "s1", "s2")
    ((LinkSide(link='wan', backwards=True),), ())
    """
    ends = ((name, link, link.end_of(a), link.end_of(b)) for name, link in links.items())
    return tuple(LinkSide(name, link.duplex and one == 1) for name, link, one, two in ends if {one, two} == {0, 1})


def occupied(links: Mapping[str, Link], a: str, b: str) -> set[str | LinkSide]:
    """The processors and links that such a job may have to share."""
    return {a, b, *crossed(links, a, b)}


def warn_of_unmatched(links: Mapping[str, Link], processors: Iterable[str]) -> None:
    """A slip in a host list would otherwise leave the link unguarded in silence."""
    known = set(processors) if links else ()
    for name, link in links.items():
        for end in sorted({0, 1} - set(map(link.end_of, known))):
            log.warning(
                "links.%s.between: the %s list (%s) matches no processor, so no job crosses the link; check its names.",
                *(name, ("first", "second")[end], min(link.between[end]) + ", ..." * (len(link.between[end]) > 1)),
            )
