"""From a request to copy to its manifest."""

import posixpath
import threading
from dataclasses import replace

from scheduler.domain.errors import InputError
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.launchers.launcher import Launcher
from scheduler.work.transfers.ends import with_homes
from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.listing import guards
from scheduler.work.transfers.listing.comparison import Comparison, FilePair
from scheduler.work.transfers.listing.differences import Differences, Match, acl_warning
from scheduler.work.transfers.listing.find import Detail
from scheduler.work.transfers.listing.lister import Lister, both
from scheduler.work.transfers.listing.names import folder_name
from scheduler.work.transfers.listing.own_database import as_pattern, database_within
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.manifest import Header, Item, Manifest, Step
from scheduler.work.transfers.paths import below, clean, join, location
from scheduler.work.transfers.stores.places import place_of


def list_copy(copy: Copy, settings: Settings, launcher: Launcher, stop: threading.Event) -> Manifest:
    """Raises TransferError if an end cannot be reached, or the copy cannot be made as it is asked for."""
    copy = with_homes(copy, settings, launcher, stop)
    try:
        selection = Patterns.of(copy)
    except InputError as error:
        raise _refusal(str(error)) from None
    a, b = map(settings.processor, (copy.a, copy.b))
    # A store that keeps no times is judged by the file's last change.
    detail, relay = Detail(copy.archive, place_of(b) is None), (copy.route or settings.route) == "relay"
    source, target = (Lister(end, launcher, stop, detail, relay=relay) for end in (a, b))
    path, destination = clean(copy.a, copy.source), clean(copy.b, copy.destination)
    top, _ = both(
        lambda: source.open(path, as_folder=copy.source.endswith("/")),
        lambda: target.open(destination, as_folder=True, writing=True),
    )
    place = location(copy.a, path)
    if top.entry is None:
        raise TransferError(f"{place} is missing (no such file or folder); check the path and the processor's url")
    if top.entry.kind == "folder":
        name = folder_name(copy.source)
        if database := database_within(target, settings):  # It is in use, so it is neither replaced nor deleted.
            selection = Patterns.of(copy, list(map(as_pattern, database)))
        copy, own = replace(copy, source=top.path, destination=destination), database_within(source, settings)
        manifest = _list_folder(copy, name, source, target, selection, own)
    elif top.entry.kind != "file":
        raise _refusal(f"{place} is neither a regular file nor a folder; name one that is")
    elif copy.delete:
        raise _refusal(f"{place} is a file, and --delete mirrors a folder; name one, or leave that out")
    else:
        name, found = posixpath.basename(path), target.top.entry
        if not destination or copy.destination.endswith("/") or (found and found.kind == "folder"):
            target.open(destination := join(destination, name), writing=True)
        manifest = _list_file(replace(copy, source=top.path, destination=destination), name, source, target, selection)
    if copy.archive and not target.top.posix:
        manifest.warnings.append(f"{copy.b} keeps no owners, modes, folder times or holes")
    return manifest


def _list_file(copy: Copy, name: str, source: Lister, target: Lister, selection: Patterns) -> Manifest:
    manifest, entry = Manifest(Header(copy, False, target.top.posix)), source.top.entry
    _require_two_ends(copy, source, target)
    if entry and selection.takes(name):
        withheld = source.acls([""]).get("") if target.top.posix else None
        entry = entry.without(withheld or 0)
        target.top = target.top._replace(sets_owners=True)
        found = target.top.entry if target.top.path == copy.destination else None  # Else a link has that name.
        comparable = found and found.kind == "file" and found.size == entry.size
        if found and comparable and not Comparison(copy, source, target).differing([FilePair("", entry, found)]):
            manifest.header.unchanged = 1
        else:
            manifest.add(Step.FILES, Item("", entry.size, {"withheld": withheld} if withheld else {}))
            if withheld is not None:
                manifest.warnings.append(acl_warning(location(copy.a, copy.source)))
        manifest.header.found = 1
    manifest.seal()
    return manifest


def _list_folder(
    copy: Copy, name: str, source: Lister, target: Lister, selection: Patterns, database: list[str]
) -> Manifest:
    manifest, place = Manifest(Header(copy, True, target.top.posix)), location(copy.b, copy.destination)
    if target.top.entry and target.top.entry.kind != "folder":
        raise _refusal(f"{place} is not a folder; name one, or a new path")
    _require_two_ends(copy, source, target)
    is_source, is_destination = _finder(source, target), _finder(target, source, surely=True)
    if name and target.top.entry and not selection.excludes(f"{name}/"):
        guards.check_slash(manifest, name, source, target, is_source)
    differences = Differences(manifest, source, target, selection, is_source, is_destination)
    differences.walk()
    if copy.delete:
        ours = sum(selection.takes(path) and source.look_at(path) is not None for path in database)
        guards.check_deletions(manifest, differences.deletions, ours)
    manifest.seal()
    return _smallest_first(manifest) if copy.each_file else manifest


def _finder(inner: Lister, outer: Lister, *, surely: bool = False) -> Match:
    """Tells one end's top folder among the names of the other.

    Two processors may well be one machine, and like paths may be on two. Unless it must be told `surely`, a folder
    with the same path and time counts wherever it is.
    """
    same = inner.processor.name == outer.processor.name
    here = all((place := place_of(end.processor)) and not place.login for end in (inner, outer))
    own = inner.top.entry
    if same:
        path = below(outer.top.path, inner.top.path)
    else:
        path = below(outer.top.real, inner.top.real) if own and outer.top.entry and (here or not surely) else None
    return lambda name, entry: name == path and (same or not inner.top.posix or bool(own and entry.is_as_old_as(own)))


def _smallest_first(manifest: Manifest) -> Manifest:
    items = sorted(
        ((page.step, item) for page in manifest.pages for item in page.items()), key=lambda each: each[1].size
    )
    manifest.pages, manifest.unsaved = [], set()
    for step, item in items:
        manifest.add(step, item)
    manifest.seal()
    return manifest


def _require_two_ends(copy: Copy, source: Lister, target: Lister) -> None:
    if copy.a == copy.b and source.top.path == target.top.path:
        raise _refusal(f"both ends are {location(copy.a, source.top.path)}; name another destination")


def _refusal(why: str) -> TransferError:
    return TransferError(why, retry=False)
