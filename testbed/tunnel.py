"""A forward proxy that speaks CONNECT and SOCKS5. Whatever host is asked for, it dials loopback."""

import socket
import socketserver
import threading
from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from testbed.pki import Certificate


class Tunnel(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, certificate: Certificate | None) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.asked: list[tuple[str, str]] = []
        """The host, and the user:password, of each connection."""
        self.is_refusing = False
        if certificate:
            self.socket = certificate.server_context().wrap_socket(self.socket, server_side=True)


class _Handler(socketserver.StreamRequestHandler):
    server: Tunnel

    def handle(self) -> None:
        is_socks = self.rfile.read(1) == b"\x05"
        host, port, login = self._read_socks() if is_socks else self._read_connect()
        self.server.asked.append((host, login))
        if self.server.is_refusing:
            self.wfile.write(
                b"\x05\x02\x00\x01" + bytes(6) if is_socks else b"HTTP/1.1 407 \r\n\r\n"
            )
            return
        with socket.create_connection(("127.0.0.1", port)) as target:
            self.wfile.write(
                b"\x05\x00\x00\x01" + bytes(6) if is_socks else b"HTTP/1.1 200 \r\n\r\n"
            )
            threading.Thread(target=_relay, args=(target, self.request), daemon=True).start()
            _relay(self.request, target)

    def _read_connect(self) -> tuple[str, int, str]:
        host, _, port = self.rfile.readline().split()[1].decode().rpartition(":")
        login = ""
        while line := self.rfile.readline().strip():
            if line.lower().startswith(b"proxy-authorization:"):
                login = b64decode(line.split()[-1]).decode()
        return host, int(port), login

    def _read_socks(self) -> tuple[str, int, str]:
        login = ""
        if 2 in self._read_counted():
            self.wfile.write(b"\x05\x02")
            self.rfile.read(1)
            login = f"{self._read_counted().decode()}:{self._read_counted().decode()}"
            self.wfile.write(b"\x01\x00")
        else:
            self.wfile.write(b"\x05\x00")
        is_name = self.rfile.read(4)[3] == 3
        host = self._read_counted().decode() if is_name else socket.inet_ntoa(self.rfile.read(4))
        return host, int.from_bytes(self.rfile.read(2)), login

    def _read_counted(self) -> bytes:
        return self.rfile.read(self.rfile.read(1)[0])


def _relay(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while content := source.recv(65536):
            sink.sendall(content)
        sink.shutdown(socket.SHUT_RDWR)


@contextmanager
def running_tunnel(certificate: Certificate | None = None) -> Iterator[Tunnel]:
    with Tunnel(certificate) as tunnel:
        threading.Thread(target=tunnel.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield tunnel
        finally:
            tunnel.shutdown()
