"""Opens a processor's store, and keeps it open from one slice to the next."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from scheduler.domain.errors import InputError, needs_extra
from scheduler.domain.processors import Processor
from scheduler.launchers.login import Logins
from scheduler.work.transfers.errors import explained
from scheduler.work.transfers.stores.local import LocalVolume
from scheduler.work.transfers.stores.places import place_of
from scheduler.work.transfers.stores.volume import Volume

_MOST_IDLE = 4  # For each processor.


def connect(processor: Processor, logins: Logins, stop: threading.Event) -> Volume:
    with explained("reach", processor):
        if not processor.url:
            raise InputError(f"the processor has no url; set one under [processors.{processor.name}] in bisched.toml")
        url = processor.url.get_secret_value()
        protocol, place = url.partition("://")[0], place_of(processor)
        if place and place.login:
            from scheduler.work.transfers.stores.sftp.volume import SftpVolume

            return SftpVolume(place.login, place.root, logins, stop)
        if place:
            return LocalVolume(place.root)
        if protocol in ("sftp", "ssh"):
            raise InputError("its url is malformed; write sftp://user@host:port/root, and percent-encode a password")
        if protocol in ("s3", "s3a"):
            with needs_extra("s3", "S3"):
                from scheduler.work.transfers.stores.s3.volume import S3Volume
            return S3Volume(processor, url, stop)
        return _through_fsspec(processor, url)


def _through_fsspec(processor: Processor, url: str) -> Volume:
    from fsspec.core import url_to_fs

    from scheduler.work.transfers.stores.objects import ObjectVolume

    if {"sftp", "ssh"} & {part.partition("://")[0] for part in url.split("::")}:
        raise InputError("SFTP in a chained url would not check the host key; use a plain sftp:// url")
    password = {"password": processor.password.get_secret_value()} if processor.password else {}
    try:
        return ObjectVolume(*url_to_fs(url, **{"skip_instance_cache": True, **password, **processor.options}))
    except (ImportError, ValueError) as error:
        raise InputError(f"{error}; check the processor's url") from None


class Connections:
    """Lends each connection to one slice at a time."""

    def __init__(self, logins: Logins) -> None:
        self.logins = logins
        self._lock = threading.Lock()
        self._idle: dict[str, list[tuple[Processor, Volume]]] = defaultdict(list)
        self._closed = False

    @contextmanager
    def borrow(self, processor: Processor, stop: threading.Event) -> Iterator[Volume]:
        volume = self._take(processor) or connect(processor, self.logins, stop)
        volume.stop = stop
        try:
            yield volume
        finally:
            with self._lock:
                idle = self._idle[processor.name]
                if kept := volume.alive and not self._closed and len(idle) < _MOST_IDLE:
                    idle.append((processor, volume))
            if not kept:
                volume.close()

    def _take(self, processor: Processor) -> Volume | None:
        while True:
            with self._lock:
                if not self._idle[processor.name]:
                    return None
                owner, volume = self._idle[processor.name].pop()
            if owner == processor and volume.alive:
                return volume
            volume.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                for _, volume in self._idle.popitem()[1]:
                    volume.close()
