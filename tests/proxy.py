"""A proxy on loopback that holds what is sent through it to a rate, and can cut it off."""

import socket
import threading
import time
from contextlib import suppress


class Proxy:
    """All connections share `rate` bytes a second. `fault` gets the bytes sent so far, and may return
    "cut" to close the connection that is sending, or "stall" to take no more from it."""

    def __init__(self, url, rate=1e12, fault=lambda sent: None):
        self._upstream, self._rate, self.fault = ("127.0.0.1", int(url.rpartition(":")[2])), rate, fault
        self.sent, self._free_at, self._lock, self._closed = 0, 0.0, threading.Lock(), threading.Event()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._sockets.append(client := self._listener.accept()[0])
                self._sockets.append(server := socket.create_connection(self._upstream))
                for ends in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, target, held):
        with suppress(OSError):
            while (data := source.recv(1 << 16)) and not (held and self._hold(len(data))):
                target.sendall(data)
        for end in (source, target):
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)

    def _hold(self, count):
        with self._lock:
            self.sent += count
            self._free_at = turn = max(self._free_at, time.monotonic()) + count / self._rate
            fault = self.fault(self.sent)
        self._closed.wait(None if fault == "stall" else max(turn - time.monotonic(), 0))
        return fault

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._closed.set()
        for item in self._sockets:
            with suppress(OSError), item:
                item.shutdown(socket.SHUT_RDWR)
