"""Requests to a bucket. s3fs makes the client from the options, but is given no key: it would read some as syntax."""

import asyncio
import errno
import io
import logging
import random
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from aiohttp import ClientConnectionError
from botocore import exceptions
from botocore.config import Config
from botocore.handlers import add_expect_header
from s3fs import S3FileSystem

from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.errors import TransferError, is_loss, os_error
from scheduler.work.transfers.stores.volume import GRACE

Answer = dict[str, Any]

WIDTH = 32
_ATTEMPTS = 3
_TOO_MANY = 429
_LOST = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)
_REFUSED_KEYS = ("InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken")


class Client:
    """Makes the requests to one bucket, and gives up on a server that stalls."""

    def __init__(self, processor: Processor, bucket: str, stopped: Callable[[], bool]) -> None:
        self.lost = False
        self._bucket, self._stall_timeout, self._stopped = bucket, processor.stall_timeout, stopped
        self._heard = time.monotonic()
        logging.getLogger("asyncio").addFilter(_is_news)
        config: dict[str, Any] = {
            "connect_timeout": min(processor.stall_timeout, 15),
            "read_timeout": processor.stall_timeout + 1,  # `answer` gives up first, and does not try again.
            "retries": {"mode": "standard", "total_max_attempts": _ATTEMPTS},
            "max_pool_connections": 2 * WIDTH,
        }
        if "request_checksum_calculation" in Config.OPTION_DEFAULTS:  # Many stores know only Content-MD5.
            config["request_checksum_calculation"] = "when_required"
        options: dict[str, Any] = {"password": processor.password.get_secret_value()} if processor.password else {}
        options |= {**processor.options, "config_kwargs": config | processor.options.get("config_kwargs", {})}
        payer = {"RequestPayer": "requester"} if options.get("requester_pays") else {}
        self.defaults: dict[str, Any] = payer | (options.get("s3_additional_kwargs") or {})  # Of each request.
        try:
            self._filesystem = S3FileSystem(**{"skip_instance_cache": True, **options})
            self._s3 = self._filesystem.s3
            # "Expect: 100-continue" costs each upload a round trip.
            self._s3.meta.events.unregister("before-call.s3", add_expect_header)
            self._s3.meta.events.register("needs-retry.s3", _back_off)
        except (TypeError, ValueError, KeyError, exceptions.ProfileNotFound) as error:
            raise InputError(f"{error}; check the processor's options") from None

    def ask(self, method: str, **parameters: Any) -> Answer:
        return self.answer(self.start(method, **parameters))

    def start(self, method: str, **parameters: Any) -> "Future[Answer]":
        if self.lost:
            raise TransferError("the connection was lost", lost=True)
        if "Body" in parameters:
            parameters["Body"] = _Body(parameters["Body"], self._hear)
        return asyncio.run_coroutine_threadsafe(self._call(method, parameters), self._filesystem.loop)

    def answer(self, request: "Future[Answer]", *, long: bool = False, patient: bool = False) -> Answer:
        """Waits while the store shows signs of life. A stop cuts a `long` one short. A `patient` one may be silent."""
        asked = time.monotonic()
        while not wait([request], 0.1).done:
            silence = time.monotonic() - max(asked, self._heard)
            if self._stopped() and (long or silence > GRACE):
                request.cancel()
                raise StoppedError
            if silence > self._stall_timeout and not patient:
                request.cancel()
                self.lost = True
                raise TransferError(f"the connection was lost (no answer for {silence:.0f} s)", lost=True)
        try:
            return request.result()
        except Exception as error:
            fault = self._explained(error)
            self.lost |= isinstance(fault, TransferError) and fault.lost
            raise fault from None

    def _hear(self) -> None:
        self._heard = time.monotonic()

    async def _call(self, method: str, parameters: dict[str, Any]) -> Answer:
        meta = self._s3.meta
        known = meta.service_model.operation_model(meta.method_to_api_mapping[method]).input_shape.members
        defaults = {name: value for name, value in self.defaults.items() if name in known and value is not None}
        answer: Answer = await getattr(self._s3, method)(**defaults | parameters, Bucket=self._bucket)
        self._hear()
        if stream := answer.get("Body"):
            blocks = []
            async with stream:
                while block := await stream.read(1 << 20):
                    blocks.append(block)
                    self._hear()
            answer["Body"] = b"".join(blocks)
        return answer

    def _explained(self, cause: Exception) -> Exception:
        if isinstance(cause, exceptions.ClientError):
            code, message = (cause.response.get("Error", {}).get(name, "") for name in ("Code", "Message"))
            status = cause.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            if code == "NoSuchBucket" or (status == 404 and cause.operation_name == "HeadBucket"):
                return TransferError(f"there is no bucket {self._bucket!r}; check its name, or create it", retry=False)
            if code in _REFUSED_KEYS:
                return TransferError(f"the login was refused ({code}); check the keys", retry=False)
            if status == 403 and code in ("403", "AccessDenied"):
                return PermissionError(errno.EPERM, "access was denied; check the keys, and the bucket's policy")
            if status in (404, 416):
                return os_error(errno.ENOENT if status == 404 else errno.ERANGE)
            return TransferError(f"the store answered {code}: {message}", lost=status in (_TOO_MANY, 502, 503, 504))
        if isinstance(cause, exceptions.NoCredentialsError):
            return TransferError("no keys were found; set them as for the AWS tools, or in `options`", retry=False)
        if isinstance(cause, exceptions.SSLError):
            return TransferError(f"{cause}; check the endpoint and its certificate", retry=False)
        if isinstance(cause, _LOST) or is_loss(cause):
            return TransferError(f"the connection failed ({cause})", lost=True)
        return cause


class _Body(io.RawIOBase):
    """Each read shows that the store is still taking the upload."""

    def __init__(self, data: bytes, hear: Callable[[], None]) -> None:
        self._data, self._hear = io.BytesIO(data), hear

    def read(self, size: int | None = -1, /) -> bytes:
        self._hear()
        return self._data.read(size)

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return self._data.seek(offset, whence)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


def _back_off(attempts: int, response: tuple[Any, Answer] | None = None, **details: object) -> float | None:
    """Seconds until the next try. botocore knows a 429 only by the error codes of Amazon's own services."""
    throttled = response is not None and response[0].status_code == _TOO_MANY
    return random.random() * 2 ** (attempts - 1) if throttled and attempts < _ATTEMPTS else None


def _is_news(record: logging.LogRecord) -> bool:
    """aiohttp leaves a traceback of its own when a connection drops under a request, which fails or is tried again."""
    return not (record.exc_info and isinstance(record.exc_info[1], ClientConnectionError))
