"""The private folder at the destination in which rsync writes, and from which whole files get their names.

Each attempt has a stage of its own, and moves into it what earlier ones left of its files. An attempt that was only
frozen thus finds nothing to publish.
"""

import itertools
import os
import posixpath
import re
import secrets
import stat
import threading
from collections.abc import Container, Iterable, Mapping, Sequence
from shlex import quote

from scheduler.work.transfers.engines.rsync.files import Folders, RsyncFile, Tops
from scheduler.work.transfers.engines.rsync.hosts import Host, UnfitError
from scheduler.work.transfers.engines.rsync.leftovers import stage_prefix
from scheduler.work.transfers.engines.rsync.scripts import STAT, Status, for_all, statuses, syncing
from scheduler.work.transfers.paths import STAGING, fingerprint, join, printable, upwards
from scheduler.work.transfers.stores import acls
from scheduler.work.transfers.stores.local import REFUSALS

_SET_ID = stat.S_ISUID | stat.S_ISGID
_REFUSALS = set(map(os.strerror, REFUSALS))


class DiskError(Exception):
    """The stage cannot be made or synced, so no file can arrive."""


class RsyncStage:
    """One attempt's private folder at the destination. Making the object only looks."""

    def __init__(self, host: Host, a: str, tops: Tops, files: Sequence[RsyncFile], stop: threading.Event) -> None:
        self._host, self._stop, self._archive = host, stop, tops.archive
        self._prefix = stage_prefix(a, tops.source)
        self.name = self._prefix + secrets.token_hex(6)
        names = sorted({folder for file in files for folder in upwards(file.folder)})
        self.folders = Folders(host, tops.destination, names)
        top = self.folders.given
        stagings = [join(join(top, folder), STAGING) for folder in {"", *(file.folder for file in files)}]
        looked = [*(join(top, file.name) for file in files), *(join(top, name or ".") for name in names)]
        real, listed, left, mounts, defaults = host.ask(
            stop,
            self.folders.script,
            for_all(STAT, [*looked, join(top, STAGING)]),
            for_all("find", stagings, "-mindepth 1 -maxdepth 1 -print0"),
            'while read -r _ _ _ _ mount _; do printf "%s\\0" "$mount"; done </proc/self/mountinfo',
            acls.defaults_script([join(top, name or ".") for name in names]) if names[1:] else "",
        )
        self.folders.read(real)
        cut = len(join(top, ".")) - 1
        self._found = {"" if path[cut:] == "." else path[cut:]: status for path, status in statuses(listed).items()}
        self._defaults = {path[cut:]: acl for path, acl in acls.parsed_defaults(defaults.output).items()}
        self._left = [path[cut:] for path in left.records]
        self._mounts = {re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path) for path in mounts.records}
        modes = {self._real(name): self._found[name].mode for name in names if name in self._found}
        # An earlier archive copy may have left them so. This one sets their modes again at its end.
        self._read_only = {path for path, mode in modes.items() if tops.archive and mode & 0o700 != 0o700}
        self._ready = modes.keys() - self._read_only
        self.path = self._real(f"{STAGING}/{self.name}")
        self._spent = [self.path]  # Stages whose empty folders are ours to remove.
        self._stagings = {self._real(STAGING)}
        self._unsynced: set[str] = set()

    def is_blocked(self, file: RsyncFile) -> bool:
        """Whether something stands in its way."""
        if not self.folders.confined(file.folder) or self.is_linked_mirror(file):
            return True
        folders = (self._found.get(name) for name in (STAGING, *upwards(file.folder)))
        final = self._found.get(file.name)
        return any(found and not found.is_folder for found in folders) or bool(final and final.is_folder)

    def is_linked_mirror(self, file: RsyncFile) -> bool:
        """Whether it would be written through a link, which a file of an archive copy never is."""
        return self._archive and self.folders.confined(file.folder) and self.folders.linked(file.folder)

    def is_elsewhere(self, file: RsyncFile) -> bool:
        """Whether a link or another file system lies beneath the top, so that no rename might reach its name."""
        return self.folders.confined(file.folder) and any(
            self.folders.linked(name)
            or self._real(name) in self._mounts
            or (name in self._found and self._found[name].device != self._found[""].device)
            for name in upwards(file.folder)
            if name
        )

    def heir_depth(self, file: RsyncFile) -> int | None:
        """If the stage would give it another group or ACL than its folder does: how far up a stage would not."""
        folders = list(upwards(file.folder))
        there = [name for name in folders if name in self._found]
        alike = [name for name in there if self._inheritance(name) == self._inheritance(there[0])]
        return folders.index(alike[-1]) + 1 if alike and alike[-1] else None

    def holds(self, file: RsyncFile, source: Status) -> bool:
        """Whether the file is there already, as it is after a kill that followed its rename."""
        found = self._found.get(file.name)
        if found is None or file.transfer.checksum or file.transfer.afresh:
            return False
        source = source._replace(mode=source.mode & ~file.transfer.withheld)
        return is_whole(file, found, source) and (not self._archive or found.owner == source.owner)

    def open(self, wanted: Sequence[RsyncFile], present: Sequence[RsyncFile], live: Container[str]) -> None:
        """Makes the stage, with what either engine has left of the wanted files as a basis for rsync.

        Raises UnfitError if the disk refuses what rsync would insist on.
        """
        top = self.folders.top
        making, gaining = self._making({p: m for p, m in self._modes([*wanted, *present][0]).items() if p <= top})
        mkdir = f"mkdir -p -m 700 {quote(self.path)}"
        making += f"{mkdir} 2>/dev/null || {mkdir}"  # Another slice may remove its parent when that is empty.
        self._require_fit_disk(making)
        adopting, adopted = "", set(present)
        for file, path in self._leftovers([*wanted, *present], live):
            if file in adopted:
                adopting += f"rm -f {quote(path)}\n"
            else:
                staged = quote(self._staged(file))
                adopting += f"mkdir -p {quote(join(self.path, file.folder))} && mv -T {quote(path)} {staged} && "
                adopting += f"chmod 600 {staged} && touch {staged}\n"  # Its old time must not pass for rsync's word.
                adopted.add(file)
        # Any folder above a new top may be new too. One that cannot be read, and so not synced, is not.
        self._unsynced = {above for folder in gaining for above in upwards(folder)}
        folders = {self._real(file.folder) for file in present}
        made, _, synced = self._host.ask(self._stop, making, adopting, syncing(folders))
        if made.status or synced.status:
            raise DiskError(cause_in(made.errors + synced.errors))

    def contents(self) -> dict[str, Status]:
        (listed,) = self._host.ask(self._stop, f"find {quote(self.path)} -type f -exec {STAT} {{}} +")
        return {path[len(self.path) + 1 :]: status for path, status in statuses(listed).items()}

    def publish(
        self, whole: Mapping[RsyncFile, tuple[Status, Status]], growing: Iterable[RsyncFile]
    ) -> dict[RsyncFile, str]:
        """Syncs all, and renames the whole ones, given as staged and as at the source. Returns why any failed."""
        foreign = [c for c, (staged, source) in whole.items() if staged.mode & _SET_ID and staged.owner != source.owner]
        by_folder: dict[str, list[RsyncFile]] = {}
        for file in whole:
            by_folder.setdefault(self._real(file.folder), []).append(file)
        renames, gaining = self._making(
            {p: m for first, *_ in by_folder.values() for p, m in self._modes(first).items()}
        )
        for folder, files in by_folder.items():
            renames += for_all(f"mv -f -t {quote(folder)}", map(self._staged, files))
        above, self._unsynced = self._unsynced, set()
        written = [*whole, *growing]
        syncs = self._withholding(whole) + for_all("chmod ug-s", map(self._staged, foreign))
        syncs += syncing(map(self._staged, written))
        renamed, synced, listed = self._host.ask(
            self._stop,
            f"{syncs} && {{ {renames or ':'}\n:; }}",
            f"{for_all('sync', above, '2>/dev/null')}{syncing({*gaining, *by_folder})}",
            for_all(STAT, (self._real(file.name) for file in whole)),
        )
        if renamed.status:  # The kernel may have dropped the pages, and would not say so twice.
            self._host.ask(self._stop, for_all("rm -f", map(self._staged, written)))
            raise DiskError(f"it could not be synced ({cause_in(renamed.errors)}); check the disk")
        finals = statuses(listed)
        failed = {}
        for file, (staged, _) in whole.items():
            final = finals.get(self._real(file.name))
            if final is None or (final.inode, final.size) != (staged.inode, staged.size):
                failed[file] = cause_in(renamed.errors)
            elif synced.status:
                failed[file] = cause_in(synced.errors)
        return failed

    def halt(self) -> None:
        """Ends the receivers."""
        self._host.ask(self._stop, f"halt {quote(self.path)}")

    def close(self, useless: Iterable[RsyncFile]) -> None:
        """Leaves only the partial files that another attempt can use."""
        self._host.ask(
            self._stop,
            for_all("rm -f", map(self._staged, useless))
            + for_all("find", self._spent, "-depth -type d -empty -delete")
            + for_all("rmdir", self._stagings),
        )

    def _inheritance(self, folder: str) -> object:
        """What it gives to a new file. In an archive, root gives each file its own group."""
        found = self._found[folder]
        gives_group = found.mode & stat.S_ISGID and not (self._archive and self._host.is_root)
        return gives_group and found.owner.partition(":")[2], self._defaults.get(folder or ".")

    def _require_fit_disk(self, making: str) -> None:
        """Each disk is tried once, with an empty file."""
        disk = next((path for path in upwards(self.folders.top) if path in self._mounts), "/"), self._archive
        if disk not in self._host.refusals:
            file = quote(join(self.path, "trial"))
            tries = {"modes": f"chmod 604 {file}", "times": f"touch -d @1000000000 {file}"}
            tries |= {"owners": f"chown {'1:1' if self._host.is_root else ':$(id -g)'} {file}"} if self._archive else {}
            tries |= {"folders' syncs": f"rm -f {file}; sync {quote(self.path)}"}
            _, made, *replies = self._host.ask(self._stop, making, f"true >{file}", *tries.values())
            if made.status:  # The next try at making the stage will say why.
                return
            refused = [what for what, reply in zip(tries, replies, strict=True) if cause_in(reply.errors) in _REFUSALS]
            self._host.refusals[disk] = " and ".join(refused)
            if refused:
                self.close(())
        if refusal := self._host.refusals[disk]:
            raise UnfitError(printable(f"the disk at {disk[0]} on {self._host.name} refuses {refusal}"))

    def _leftovers(self, files: Sequence[RsyncFile], live: Container[str]) -> list[tuple[RsyncFile, str]]:
        if not self._left:
            return []
        start = f"{STAGING}/{self._prefix}"
        dead = [
            self._real(path) for path in self._left if path.startswith(start) and posixpath.basename(path) not in live
        ]
        built_in = {join(join(c.folder, STAGING), fingerprint(posixpath.basename(c.name))): c for c in files}
        theirs = {self._real(path): built_in[key] for path in self._left if (key := path.rsplit(".", 2)[0]) in built_in}
        self._spent += dead
        self._stagings |= set(map(posixpath.dirname, theirs))
        listing = for_all("find", [*dead, *theirs], "-type f -print0")
        if not listing:
            return []
        _, listed = self._host.ask(self._stop, for_all("halt", dead), listing)
        ours = {file.name: file for file in files}
        found = ((theirs.get(path) or ours.get(path[len(self.path) + 1 :]), path) for path in listed.records)
        return [(file, path) for file, path in found if file]

    def _making(self, folders: Mapping[str, int | None]) -> tuple[str, set[str]]:
        """A script that makes the folders, with their modes, and the folders that gain an entry by it."""
        wanted = sorted(folders.keys() - self._ready)  # Parents come first.
        self._ready.update(wanted)
        script = for_all("chmod u+rwx", self._read_only.intersection(wanted))
        absent = [path for path in wanted if path not in self._read_only]
        for mode, paths in itertools.groupby(absent, folders.get):
            script += for_all("mkdir -p" if mode is None else f"mkdir -p -m {mode | 0o700:o}", paths)
        return script, set(map(posixpath.dirname, absent))

    def _withholding(self, whole: Mapping[RsyncFile, tuple[Status, Status]]) -> str:
        """A script that takes away the permission bits that only an ACL made safe."""
        by_mode: dict[int, list[str]] = {}
        for file, (_, source) in whole.items():
            if withheld := source.mode & file.transfer.withheld:
                by_mode.setdefault(file.permissions(source) & ~withheld, []).append(self._staged(file))
        return "".join(for_all(f"chmod {mode:o}", paths) for mode, paths in by_mode.items())

    def _modes(self, file: RsyncFile) -> dict[str, int | None]:
        """Of its folder and those above, up to the top and as much further as the transfer knows them."""
        known = [int(mode, 8) for mode in reversed(file.transfer.folder_modes.split("/")) if mode]
        count = max(len(known), file.name.count("/") + 1)
        return dict(
            zip(itertools.islice(upwards(self._real(file.folder)), count), [*known, *[None] * count], strict=False)
        )

    def _real(self, name: str) -> str:
        return join(self.folders.top, name)

    def _staged(self, file: RsyncFile) -> str:
        return join(self.path, file.name)


def is_whole(file: RsyncFile, found: Status, source: Status) -> bool:
    """rsync gives a file the source's time and mode only once its checksum has proved right."""
    alike = (found.size, found.modified) == (source.size, source.modified)
    return found.is_file and alike and stat.S_IMODE(found.mode) == file.permissions(source)


def cause_in(errors: str) -> str:
    """The end of the first line, as in "mv: cannot move 'a' to 'b': Permission denied"."""
    return errors.strip().partition("\n")[0].rpartition(": ")[2] or "its partial file was taken over by another run"
