"""The dashboard's server as a process: whom it answers, what it passes on, and how it ends."""

import asyncio
import http.client
import json
import socket
from contextlib import closing
from urllib.parse import urlsplit

import aiohttp
import pytest
from driving.commands import TIMEOUT_S, shofa, started
from web.dashboards import frame, served_publisher, status, url_of

from shofa import InputError
from shofa.dashboard import access
from shofa.dashboard.process import server_process
from shofa.transports.stream.returns import ReturnListener
from shofa.transports.stream.sockets import MAX_MESSAGE_BYTES, make_keys

TOKEN = "sixteen-or-more-letters"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


@pytest.fixture(scope="module")
def dashboard():
    with served_publisher("--token", TOKEN) as (publisher, url):
        yield publisher, url


def request(url, path, headers=None, body=None, token=TOKEN):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT_S)) as connection:
        connection.request("GET" if body is None else "POST", f"{path}?token={token}", body, headers or {})
        response = connection.getresponse()
        return response.status, "" if response.status == 101 else response.read().decode()


def updates_url(url):
    return urlsplit(url)._replace(path="/updates").geturl()


async def first_update(viewer, wanted):
    async with asyncio.timeout(TIMEOUT_S):
        while not wanted(update := json.loads(await viewer.receive_bytes())):
            await viewer.send_str("")
    await viewer.send_str("")
    return update


def update_where(url, wanted):
    async def watch():
        async with aiohttp.ClientSession() as session, session.ws_connect(updates_url(url)) as viewer:
            return await first_update(viewer, wanted)

    return asyncio.run(watch())


def announce(dashboard, decoder, **fields):
    publisher, url = dashboard
    publisher.status = status(decoder, **fields)
    return update_where(url, lambda seen: (seen["status"] or {}).get("decoder") == decoder and not seen["silent"])


def test_it_listens_on_loopback_and_needs_its_token(dashboard):
    _, url = dashboard
    assert urlsplit(url).hostname == "127.0.0.1" and url.endswith(f"/?token={TOKEN}")
    assert request(url, "/")[0] == request(url, "/static/uPlot.iife.js")[0] == 200
    assert request(url, "/static/..%2Fserver.py")[0] == 404
    for path, headers, body in (("/", None, None), ("/updates", UPGRADE, None), ("/control", None, "{}")):
        assert request(url, path, headers, body, token="%C3%A9")[0] == 403


@pytest.mark.parametrize(
    "foreign",
    [
        {"Origin": "http://other.invalid"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.invalid"},
        {"Host": "other.invalid", "Origin": "http://other.invalid"},
        {"Host": "["},
    ],
)
def test_a_foreign_origin_or_host_is_refused(dashboard, foreign):
    _, url = dashboard
    assert request(url, "/updates", UPGRADE | {"Origin": f"http://{urlsplit(url).netloc}"})[0] == 101
    assert request(url, "/updates", UPGRADE | foreign)[0] in (400, 403)
    assert request(url, "/control", foreign, '{"traffic.phones": 1}')[0] in (400, 403)


def test_controls_are_checked_like_scenario_keys(dashboard):
    _, url = dashboard
    assert not announce(dashboard, "radio")["controllable"]
    assert request(url, "/control", body='{"traffic.phones": 5}')[0] == 409
    with closing(ReturnListener("tcp://127.0.0.1:0", None)) as simulator:
        assert announce(dashboard, "simulator", return_address=simulator.address)["controllable"]
        for body, words in {
            '{"traffic.phones": -1}': "traffic.phones is -1 but must be greater than or equal to 0",
            '{"traffic.phones": 2.5}': "must be a valid integer",
            '{"traffic.phones": 1025}': "air.id_bits = 10 gives only 1,024 ids",
            '{"traffic.phones": true}': "not a switch",
            '{"traffic.phones": null}': "must be a number",
            '{"channel.snr_db": NaN}': "channel.snr_db is nan",
            '{"seed": 2}': "only traffic.phones and channel.snr_db",
            "[1]": "a control is a JSON object",
            "{": "a control is a JSON object",
        }.items():
            code, text = request(url, "/control", body=body)
            assert code == 400 and words in json.loads(text)["error"]
        assert request(url, "/control", body=" " * 5000)[0] == 413
        assert request(url, "/control", body='{"traffic.phones": 1024, "channel.snr_db": -3}')[0] == 200
        assert next(simulator.receive(TIMEOUT_S))["set"] == {"traffic.phones": 1024, "channel.snr_db": -3.0}


def test_it_goes_on_after_malformed_and_oversized_messages(dashboard):
    publisher, url = dashboard
    before = announce(dashboard, "before")["skipped"]
    for parts in ([b"sampled"], [b"sampled", b"\xff"], [b"sampled", b"{}", b"{}"], [b"sampled", b"[" * 100_000]):
        publisher.send_parts(*parts)
    assert update_where(url, lambda seen: seen["skipped"] >= before + 4)["skipped"] == before + 4
    publisher.send_parts(b"sampled", bytes(MAX_MESSAGE_BYTES + 1))
    assert announce(dashboard, "after")["status"]["state"] == "locked"


def test_a_stalled_viewer_holds_nobody_up_and_is_sent_nothing_more(dashboard):
    publisher, url = dashboard
    announce(dashboard, "busy")

    async def watch():
        async with aiohttp.ClientSession() as session:
            stalled, *others = [await session.ws_connect(updates_url(url)) for _ in range(20)]
            for number in range(3):
                publisher.send(frame(number, [{"id": 7}], "busy"))
                for seen in await asyncio.gather(*(first_update(v, lambda seen: seen["frames"]) for v in others)):
                    assert [shown["frame"] for shown in seen["frames"]] == [number]
            assert json.loads(await stalled.receive_bytes())["frames"] == []
            await stalled.send_str("")
            return json.loads(await stalled.receive_bytes())["frames"]

    assert [shown["frame"] for shown in asyncio.run(watch())] == [0, 1, 2]


@pytest.mark.parametrize(
    ("host", "token", "words"),
    [("0.0.0.0", None, "needs --token"), ("", None, "needs --token"), ("127.0.0.1", "short", "at least 16")],
)
def test_another_address_needs_a_real_token(host, token, words):
    with pytest.raises(InputError, match=words):
        access.Door(host, 0, token)


def test_a_taken_default_port_gives_way_but_a_chosen_one_is_refused(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(access, "DEFAULT_PORT", port)
        with access.Door().socket as other:
            assert other.getsockname()[1] != port
        told = shofa("run", "irsa", "--dashboard", "--port", port, status=2).stderr
        assert told.splitlines() == [f"shofa: port {port} is in use by another program; choose another with --port"]


def test_a_bad_address_gets_one_message():
    with pytest.raises(InputError, match="expected tcp://HOST:PORT"), server_process("results.jsonl", 0, None, None):
        pass


def test_the_attached_server_uses_the_keys_and_dies_with_its_parent(tmp_path):
    make_keys(tmp_path)
    with started("run", "irsa", "--frames", 0, "--dashboard", "--port", 0, "--keys", tmp_path) as run:
        url = url_of(run)
        update_where(url, lambda seen: seen["frames"])
        run.kill()
        # The pipe ends only when every child that shares it has gone.
        assert "Traceback" not in run.communicate(timeout=TIMEOUT_S)[1]
        with pytest.raises(ConnectionRefusedError):
            request(url, "/")


def test_a_decoder_from_before_sampled_messages_is_still_shown(dashboard):
    publisher, url = dashboard
    announce(dashboard, "older", compiling=None)
    publisher.wait_for_subscriber(["frame"])
    publisher.send(frame(0, [{"id": 7}], "older", kind="frame"))
    assert update_where(url, lambda seen: seen["frames"])["frames"][0]["phones"] == [{"id": "7"}]
