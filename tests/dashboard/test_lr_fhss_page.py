"""The page, in a real Chromium, for LR-FHSS."""

import json

from driving.commands import TIMEOUT_S, started
from playwright.sync_api import expect
from web.browser import opened, saved_rows
from web.dashboards import url_of

# How many separate rows of the canvas hold the accent colour, and the share of its width that they span.
ACCENT_SPREAD = """async (canvas) => {
    const pen = canvas.getContext("2d");
    pen.fillStyle = (await import("./static/dom.js")).colour("accent");
    const ink = pen.fillStyle.match(/\\w\\w/g).map((hex) => parseInt(hex, 16));
    const { data, width } = pen.getImageData(0, 0, canvas.width, canvas.height);
    const [xs, ys] = [[], new Set()];
    for (let at = 0; at < data.length / 4; at++) {
        if (!ink.every((part, index) => Math.abs(data[4 * at + index] - part) < 8)) continue;
        xs.push(at % width);
        ys.add(Math.floor(at / width));
    }
    return [[...ys].filter((y) => !ys.has(y - 1)).length, (Math.max(...xs) - Math.min(...xs)) / width];
}"""


def test_a_packets_hops_are_drawn_against_time_and_frequency(browser):
    keys = ("traffic.model=fixed", "traffic.phones=1", "traffic.payload_bytes=12")
    arguments = ("run", "lr-fhss", "--frames", 1, *(f"--set={key}" for key in keys), "--json")
    with started(*arguments, "--dashboard", "--port", 0) as run, opened(browser, url_of(run)) as page:
        assert json.loads(run.communicate(timeout=TIMEOUT_S)[0])["decoded"] == 1
        expect(page.locator("#state")).to_have_text("Ended")
        assert [len(row["payload"]) for row in saved_rows(page)] == [24]
        page.locator("#phones tbody").get_by_role("button").click()
        expect(page.locator("#frame-counts")).to_contain_text("11 bursts")
        rows, width_share = page.locator("#burst-map canvas").evaluate(ACCENT_SPREAD)
        # Hops on neighbouring frequencies touch. The packet lasts 1.46 s, and the map spans 8.5 s and its labels.
        assert 6 <= rows <= 11 and 0.13 < width_share < 0.19
        page.complaints[:] = [complaint for complaint in page.complaints if "ERR_CONNECTION_" not in complaint]
