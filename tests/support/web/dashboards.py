"""A dashboard to test against, and a decoder whose published messages the test writes."""

import json
import os
import re
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import zmq
from driving.commands import ROOT, TIMEOUT_S, said, started

from shofa.scenarios import load
from shofa.scenarios.model import public_settings


def url_of(process):
    return said(process, "dashboard at").split()[-1]


def with_installed(folder, name, target, home=ROOT / "tests" / "support"):
    """An environment in which a scheme in the folder `home` is an installed plug-in."""
    (package := folder / "plugin-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (package / "entry_points.txt").write_text(f"[shofa.schemes]\n{name} = {target}\n")
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(home)])}


@contextmanager
def served(address, *arguments, port=0):
    with started("dashboard", "--from", address, "--port", port, *arguments) as process:
        yield url_of(process), process


def status(decoder="d1", **fields):
    cell = load("cell", {"air.id_bits": 10})
    return {
        "version": 1,
        "kind": "status",
        "decoder": decoder,
        "run": "r1",
        "state": "locked",
        "compiling": False,
        "source": "the test",
        "time_s": 0.0,
        "summary": {"frames": 0, "decoded": 0},
        "settings": public_settings(cell.air, cell.radio),
    } | fields


def frame(number, phones=(), decoder="d1", **fields):
    head = {"version": 1, "kind": "sampled", "decoder": decoder, "run": "r1"}
    return head | {"frame": number, "phones": list(phones)} | fields


class Publisher:
    """Repeats its status, as a decoder does, and can tell when a subscriber has joined."""

    def __init__(self):
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.set(zmq.XPUB_VERBOSE, 1)
        self.address = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self.status = None
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._repeat_status)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._thread.join()
        self._context.destroy(0)

    def wait_for_subscriber(self, kinds=("sampled", "status")):
        with self._lock:
            topics = set()
            while not topics >= {b"\x01" + kind.encode() for kind in kinds}:
                assert self._socket.poll(TIMEOUT_S * 1000)
                topics.add(self._socket.recv())

    def send(self, message):
        self.send_parts(message["kind"].encode(), json.dumps(message).encode())

    def send_parts(self, *parts):
        with self._lock:
            self._socket.send_multipart(parts)

    def _repeat_status(self):
        while not self._closing.wait(0.1):
            if latest := self.status:
                self.send(latest | {"time_s": time.time()})


@contextmanager
def served_publisher(*arguments):
    with Publisher() as publisher, served(publisher.address, *arguments) as (url, _):
        publisher.wait_for_subscriber()
        yield publisher, url


@contextmanager
def proxied(url):
    """A proxy that puts the server's address in place of the browser's Host, as some notebook servers' do."""
    target = urlsplit(url)

    def carry(source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(re.sub(rb"(?<=\r\nHost: )\S+", target.netloc.encode(), data))
            sink.shutdown(socket.SHUT_WR)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection((target.hostname, target.port)) as server:
                threading.Thread(target=carry, args=(self.request, server), daemon=True).start()
                carry(server, self.request)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, args=(0.05,)).start()
        try:
            yield f"localhost:{proxy.server_address[1]}"
        finally:
            proxy.shutdown()
