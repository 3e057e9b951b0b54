"""What keeps a mirror from deleting by mistake."""

from collections import Counter

from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.listing.differences import Match
from scheduler.work.transfers.listing.lister import Lister
from scheduler.work.transfers.manifest import Item, Manifest, Step
from scheduler.work.transfers.paths import join, location


def check_slash(manifest: Manifest, name: str, source: Lister, target: Lister, is_source: Match) -> None:
    """For a source with no closing slash, which rsync would copy to a folder of its `name` within the destination."""
    copy, found = manifest.header.copy, target.look_at(name)
    if not found or found.kind != "folder" or is_source(name, found):
        return
    if (own := source.look_at(name)) and own.kind == "folder":
        return
    ours, theirs = location(copy.a, copy.source), location(copy.b, copy.destination)
    inner = location(copy.b, join(copy.destination, name))
    doubt = f"unlike rsync, `copy` puts the contents of {ours} into {theirs}, and not into {inner}"
    cure = f"name {inner} as the destination, or end the source with a slash if you do mean {theirs}"
    if copy.delete:
        raise TransferError(f"{doubt}, so --delete would remove that folder and all beside it; {cure}", retry=False)
    manifest.warnings.append(f"{doubt[0].upper()}{doubt[1:]}; {cure}")


def check_deletions(manifest: Manifest, deletions: Counter[Step], ours: int) -> None:
    """Over the limit the files are still copied, and one failure among them holds the deletions back.

    So many of the source's files are `ours`, and would be there on a bare mount point too.
    """
    copy, count = manifest.header.copy, deletions.total()
    place = location(copy.b, copy.destination)
    if count and not (manifest.header.found > ours or copy.allow_empty):
        raise TransferError(
            f"{location(copy.a, copy.source)} holds no files to copy, so --delete would empty {place}; "
            "check that the source is mounted, or give --allow-empty"
        )
    if copy.max_delete is None or count <= copy.max_delete:
        return
    why = (
        f"--delete would remove {count:,} {'names' if count > 1 else 'name'} from {place}, "
        f"and --max-delete allows {copy.max_delete:,}; list them by --dry-run without it, and raise it if they may go"
    )
    if deletions[Step.OBSTACLES]:  # They would go before any file.
        raise TransferError(why, retry=False)
    manifest.add(Step.FILES, Item("", 0, {"unlisted": why, "folder": True}))
