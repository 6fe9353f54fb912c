"""A dashboard that cannot subscribe, or that will not answer, says why."""

import socket
import threading
import time
from contextlib import closing

import pytest
import zmq
from aiohttp.test_utils import make_mocked_request
from driving.commands import TIMEOUT_S

from shofa import InputError
from shofa.dashboard.access import Door
from shofa.dashboard.handshake import why_refused
from shofa.dashboard.subscriber import Subscriber
from shofa.transports.stream.sockets import Endpoint, make_keys


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp(name) for name in ("ours", "others", "mixed")}
    for folder in folders.values():
        make_keys(folder)
    (folders["mixed"] / "server.key").write_bytes((folders["ours"] / "server.key").read_bytes())
    return folders | {None: None}


def eventually(seen):
    deadline_s = time.monotonic() + TIMEOUT_S
    while not (answer := seen()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return answer


@pytest.mark.parametrize(
    ("kind", "decoder", "dashboard", "words"),
    [
        (zmq.XPUB, "ours", None, "the dashboard has none"),
        (zmq.XPUB, "ours", "others", "are not the decoder's"),
        (zmq.XPUB, "ours", "mixed", "are not the decoder's"),
        (zmq.XPUB, None, "ours", "the decoder uses none"),
        (zmq.PUSH, None, None, "not a publisher"),
    ],
)
@pytest.mark.parametrize("address", ["tcp://127.0.0.1:0", "ipc://{}/r"])
def test_the_cause_of_a_failed_handshake_is_named(kind, decoder, dashboard, words, address, keys, tmp_path):
    with (
        closing(Endpoint(kind, keys[decoder]).bind(address.format(tmp_path))) as publisher,
        closing(Subscriber(publisher.address, keys[dashboard])) as subscriber,
    ):
        assert words in eventually(lambda: subscriber.refusal)


def test_the_refusal_ends_when_a_decoder_with_the_right_keys_comes(keys, tmp_path):
    address = f"ipc://{tmp_path}/r"
    with closing(Subscriber(address, keys["ours"])) as subscriber:
        with closing(Endpoint(zmq.XPUB, keys["others"]).bind(address)):
            eventually(lambda: subscriber.refusal)
        with closing(Endpoint(zmq.XPUB, keys["ours"]).bind(address)) as publisher:
            eventually(lambda: publisher.socket.send_multipart([b"status", b"{}"]) or subscriber.take())
            assert subscriber.refusal is None


def test_another_kind_of_server_is_named():
    with socket.create_server(("127.0.0.1", 0)) as server:

        def answer():
            with server.accept()[0] as client:
                client.recv(64)
                client.sendall(b"HTTP/1.0 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer).start()
        assert "does not speak ZeroMQ" in why_refused(f"tcp://127.0.0.1:{server.getsockname()[1]}", False)


def refusal(allowed, host, origin=None, path="/updates"):
    door = Door(port=0, allow_host=allowed)
    door.socket.close()
    headers = {"Host": host} | ({"Origin": origin} if origin else {})
    request = make_mocked_request("GET", path, headers)
    request.get_extra_info = lambda name: ("127.0.0.1", 8750)
    return door.refusal(request)


@pytest.mark.parametrize(
    ("name", "host", "origin"),
    [
        ("hub.invalid", "hub.invalid", "https://hub.invalid"),
        ("hub.invalid", "127.0.0.1:8750", "https://hub.invalid"),
        ("hub.invalid:8000", "hub.invalid:8000", "http://hub.invalid:8000"),
        ("localhost:8888", "127.0.0.1:8750", "http://localhost:8888"),
    ],
)
def test_a_refusal_gives_the_name_that_lets_the_proxy_in(name, host, origin):
    assert refusal(None, host, origin).endswith(f"--allow-host {name}")
    assert refusal(name, host, origin) is None
    assert refusal(f"{origin.upper()}/user/ada/", host, origin) is None


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        ("other.invalid", None),
        ("sub.hub.invalid", None),
        ("hub.invalid.other.invalid", None),
        ("hub.invalid", "https://other.invalid"),
        ("127.0.0.1:8750", "https://hub.invalid:8443"),
        ("127.0.0.1:8750", "https://hub.invalid@other.invalid"),
        ("127.0.0.1:8750", "null"),
    ],
)
def test_all_others_are_still_refused(host, origin):
    assert refusal("hub.invalid", host, origin)


@pytest.mark.parametrize("name", ["", "*", "*.invalid", "a.invalid,b.invalid", "a b", "null", "hub.invalid:port"])
def test_only_one_plain_host_can_be_allowed(name):
    with pytest.raises(InputError, match="must be one host"):
        Door(port=0, allow_host=name)
