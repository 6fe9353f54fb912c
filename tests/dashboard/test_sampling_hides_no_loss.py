"""A live decoder's frames are sampled on their way to the page, but its losses are not."""

import itertools
import json

import zmq
from driving.commands import TIMEOUT_S, said, started
from playwright.sync_api import expect
from web.browser import opened
from web.dashboards import frame, served_publisher, status

from shofa.dashboard.board import Board, Cursor


def test_the_history_of_a_fast_run_counts_the_losses_of_every_frame():
    board, cursor, points, lost = Board("the test"), Cursor(), [], {}
    arrivals = itertools.count()
    arguments = ("irsa", "--frames", 0, "--set", "traffic.phones=160", "--publish", "tcp://127.0.0.1:0")
    with started("run", *arguments) as run, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.set(zmq.RCVHWM, 0)
        socket.set(zmq.RCVTIMEO, TIMEOUT_S * 1000)
        socket.connect(said(run, "publishing on").split()[-1])
        socket.subscribe("frame")
        socket.subscribe("sampled")
        while sum("skipped" in point for point in points) < 4:
            kind, body = socket.recv_multipart()
            if kind == b"frame":
                line = json.loads(body)
                lost[line["frame"]] = line["score"]["lost"]
            # Beside those that the decoder leaves out, some are lost on the way, as when a socket is full.
            elif next(arrivals) % 3 == 0:
                board.take(kind, body)
                points += json.loads(board.update(cursor, False))["history"]
    shown = [point for point in points[1:] if point["frame"] > min(lost)][1:]
    first = shown[0]["frame"] - shown[0].get("skipped", {}).get("frames", 0)
    really_lost = sum(lost[number] for number in range(first, shown[-1]["frame"] + 1))
    assert sum(point["lost"] + point.get("skipped", {}).get("lost", 0) for point in shown) == really_lost
    assert sum(point["lost"] for point in shown) < really_lost


def test_one_loss_in_a_million_skipped_phones_gets_a_dot(browser):
    def sampled(number, lost_earlier):
        earlier = {"frames": number, "absent": 0, "sent": 1000 * number, "lost": lost_earlier, "slots": 0, "stuck": 0}
        return frame(number, score={"sent": 1000, "decoded": 1000, "lost": 0}, earlier=earlier)

    # A line of 1.5 pixels lies on the axis, and only a dot reaches higher.
    thickest = """async (canvas) => {
        const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const counts = new Array(width).fill(0);
        for (let at = 0; at < data.length; at += 4) counts[(at / 4) % width] += data[at] - data[at + 2] > 100;
        return Math.max(...counts);
    }"""
    with served_publisher() as (publisher, url), opened(browser, url) as page:
        publisher.status = status(summary={"frames": 4000, "decoded": 0, "sent": 4_000_000, "lost": 1})
        canvas = page.locator("#history figure", has_text="Loss").locator("canvas")
        for number in (0, 1000, 2000):
            publisher.send(sampled(number, 0))
        expect(page.locator("#frame-title")).to_have_text("Frame 2,000")
        assert canvas.evaluate(thickest) <= 3
        for number in (3000, 4000):
            publisher.send(sampled(number, 1))
        expect(page.locator("#frame-title")).to_have_text("Frame 4,000")
        assert canvas.evaluate(thickest) >= 4
        expect(page.locator("#history-note")).to_contain_text("a point has the losses of several frames")
