"""A source of cf32 datagrams, such as a UDP sink sends. An empty one ends the stream."""

import socket
from urllib.parse import urlsplit

import numpy as np

from shofa.transports import Block, Description, Options


class UdpSource:
    def __init__(self, address: str, options: Options) -> None:
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((urlsplit(address).hostname, urlsplit(address).port))
        self.socket.settimeout(0.1)  # hand back control, so that the decoder can be stopped
        self.description, self.position = Description(sample_rate_hz=options.rate_hz, live=True), 0

    def read(self) -> Block | None:
        try:
            data = self.socket.recv(65_536)
        except TimeoutError:
            return Block(np.empty(0, np.complex64))
        samples = np.frombuffer(data, np.complex64, len(data) // 8)
        start, self.position = self.position, self.position + len(samples)
        return Block(samples, start, self.description) if data else None

    def close(self) -> None:
        self.socket.close()


open_source = UdpSource
