"""Passes connections on to a port of this machine, as a network would: late, or not at all."""

import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue


class Relay:
    """A context manager. `on_traffic` is called with the length of each block, before it is passed on."""

    def __init__(self, target, round_trip=0.0):
        self.flowing = threading.Event()
        self.flowing.set()
        self.on_traffic = lambda length: None
        self._target, self._delay, self._sockets = target, round_trip / 2, set()
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=256)
        self.port = self._listener.getsockname()[1]
        _start(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        _shut(self._listener)
        self._listener.close()
        self.drop()
        self.flowing.set()

    def drop(self):
        """Cuts every connection, and returns whether there was any."""
        sockets = list(self._sockets)
        for each in sockets:
            _shut(each)
        return bool(sockets)

    def _accept(self):
        with suppress(OSError):
            while True:
                _start(self._serve, self._listener.accept()[0])

    def _serve(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self._target)) as far:
            self._sockets |= {near, far}
            threads = []
            for source, sink in ((near, far), (far, near)):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                wire = SimpleQueue()
                threads += _start(self._take, source, wire), _start(self._give, wire, sink, source)
            for thread in threads:
                thread.join()
            self._sockets -= {near, far}

    def _take(self, source, wire):
        with suppress(OSError):
            while self.flowing.wait() and (block := source.recv(1 << 20)):
                self.on_traffic(len(block))
                wire.put((time.monotonic() + self._delay, block))
        wire.put(None)

    def _give(self, wire, sink, source):
        try:
            for due, block in iter(wire.get, None):
                time.sleep(max(0, due - time.monotonic()))
                self.flowing.wait()
                sink.sendall(block)
            sink.shutdown(socket.SHUT_WR)
        except OSError:
            _shut(source)


def _start(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _shut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
