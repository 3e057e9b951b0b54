"""Opens a processor's store, and keeps it open from one slice to the next."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from scheduler.domain.errors import InputError, needs_extra
from scheduler.domain.processors import Processor
from scheduler.work.transfers.faults import explained
from scheduler.work.transfers.local import LocalVolume
from scheduler.work.transfers.volume import Volume


def connect(processor: Processor) -> Volume:
    from fsspec.core import split_protocol, url_to_fs
    from fsspec.implementations.local import LocalFileSystem

    from scheduler.work.transfers.objects import ObjectVolume

    with explained("reach", processor):
        if not processor.url:
            raise InputError(f"the processor has no url; set one under [processors.{processor.name}] in bisched.toml")
        url = processor.url.get_secret_value()
        protocol, _ = split_protocol(url)
        if protocol in (None, *LocalFileSystem.protocol):  # Not url_to_fs, to which "::" in a name is syntax.
            return LocalVolume(LocalFileSystem._strip_protocol(url))
        if protocol in ("sftp", "ssh"):
            with needs_extra("ssh", "SFTP"):
                from scheduler.work.transfers.sftp import SftpVolume
            return SftpVolume(processor, url)
        if {"sftp", "ssh"} & {part.partition("://")[0] for part in url.split("::")}:
            raise InputError("SFTP in a chained url would not check the host key; use a plain sftp:// url")
        password = {"password": processor.password.get_secret_value()} if processor.password else {}
        try:
            return ObjectVolume(*url_to_fs(url, **{"skip_instance_cache": True, **password, **processor.options}))
        except (ImportError, ValueError) as error:
            raise InputError(f"{error}; check the processor's url") from None


class Connections:
    """Lends each connection to one slice at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[str, tuple[Processor, Volume]] = {}
        self._closed = False

    @contextmanager
    def borrow(self, processor: Processor, stop: threading.Event) -> Iterator[Volume]:
        volume = self._take(processor) or connect(processor)
        volume.stop = stop
        try:
            yield volume
        finally:
            with self._lock:
                if self._closed or self._idle.setdefault(processor.name, (processor, volume))[1] is not volume:
                    volume.close()

    def _take(self, processor: Processor) -> Volume | None:
        with self._lock:
            owner, volume = self._idle.pop(processor.name, (None, None))
        if volume and not (owner == processor and volume.alive):
            volume.close()
            return None
        return volume

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                _, (_, volume) = self._idle.popitem()
                volume.close()
