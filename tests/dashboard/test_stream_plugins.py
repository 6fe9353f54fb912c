"""The page, in a real Chromium, for plug-ins without slots."""

import json
import re

from driving.commands import TIMEOUT_S, lines_in, started
from playwright.sync_api import expect
from web.browser import fits_its_width, opened, saved_rows
from web.dashboards import frame, served_publisher, status, url_of, with_installed

NARROW = {"width": 400, "height": 800}
WORDS_OF_OTHER_SCHEMES = re.compile("beacon|slot|replica|peel|cancel|freed|undefined|NaN", re.IGNORECASE)
# The smallest box, in CSS pixels, that holds all that is drawn in the accent colour.
ACCENT_BOX = """async (canvas) => {
    const pen = canvas.getContext("2d");
    pen.fillStyle = (await import("./static/dom.js")).colour("accent");
    const ink = pen.fillStyle.match(/\\w\\w/g).map((hex) => parseInt(hex, 16));
    const { data, width } = pen.getImageData(0, 0, canvas.width, canvas.height);
    const [xs, ys] = [[], []];
    for (let at = 0; at < data.length / 4; at++) {
        if (!ink.every((part, index) => Math.abs(data[4 * at + index] - part) < 8)) continue;
        xs.push(at % width);
        ys.push(Math.floor(at / width));
    }
    return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}"""


def test_a_plug_in_without_ids_bursts_or_figures_is_shown_whole(browser, tmp_path):
    scenario, out = tmp_path / "nameless.toml", tmp_path / "results.jsonl"
    scenario.write_text(
        'frames = 6\nair.scheme = "nameless"\nradio.antennas = 2\nchannel.snr_db = 25\n'
        "traffic.phones = 12\ntraffic.payload_bytes = [0, 255]\n"
    )
    environment = with_installed(tmp_path, "nameless", "plug_ins.stream_schemes:Nameless")
    arguments = ("run", scenario, "--dashboard", "--port", 0, "--json", "--out", out)
    with started(*arguments, env=environment) as run, opened(browser, url_of(run)) as page:
        summary = json.loads(run.communicate(timeout=TIMEOUT_S)[0])
        expect(page.locator("#state")).to_have_text("Ended")
        payloads = [phone["payload"] for line in lines_in(out) for phone in line["phones"]]
        assert max(map(len, payloads)) > 2 * 64 and summary["causes"]["buried"] > 0
        rows = saved_rows(page)
        assert [row["payload"] for row in rows] == payloads and "id" not in rows[0]
        assert page.locator("#lost tbody tr").count() == min(summary["lost"], 50)
        assert f"{summary['causes']['buried']} buried" in page.inner_text("#causes")
        assert page.locator("#antennas li").count() == 2 and "Phones'" not in page.inner_text("#link")
        assert not WORDS_OF_OTHER_SCHEMES.search(page.inner_text("body"))

        longest = max(payloads, key=len)
        page.get_by_label("Search by payload").fill(longest[20:].upper())
        page.locator("#phones tbody").get_by_role("button").click()
        told = (
            rf"Packet \d+ of \d+ began at [\d.]+ ms, with the payload {longest[:20]}… \({len(longest) // 2} bytes\)\."
        )
        assert re.fullmatch(told, page.inner_text("#story"))
        assert not WORDS_OF_OTHER_SCHEMES.search(page.inner_text("body"))
        page.set_viewport_size(NARROW)
        assert fits_its_width(page)
        assert page.locator("#phones .table").evaluate("table => table.scrollWidth <= table.clientWidth")
        page.complaints[:] = [complaint for complaint in page.complaints if "ERR_CONNECTION_" not in complaint]


def test_bursts_are_drawn_to_scale_and_many_hops_are_summed_up(browser):
    channels = {"centres_hz": [0], "max_offset_hz": 68500, "burst_s": 0.25, "packet_s": 3.0, "anywhere": True}
    summary = {"frames": 1, "decoded": 3, "sent": 4, "lost": 1, "false": 0, "causes": {"buried": 1}}
    told = status(frame_s=0.1, channels=channels, beacon=False, summary=summary, state="ended")
    phones = [
        {"id": 11, "payload": "", "time_s": 0.0},
        {"id": 22, "payload": "00ab", "time_s": 0.0, "snr_db": -9.0},
        {"id": 33, "payload": "ab" * 255, "time_s": 0.05, "offset_hz": 900.0},
    ]
    hops = {"time_s": [0.05 + hop / 10 for hop in range(30)], "frequency_hz": [4e3 * hop - 6e4 for hop in range(30)]}
    bursts = {
        "sender": [0, 1] + [2] * 30,
        "time_s": [0.0, 2.0, *hops["time_s"]],
        "frequency_hz": [0.0, 4e4, *hops["frequency_hz"]],
        "duration_s": [2.0, 1.0] + [None] * 30,
        "bandwidth_hz": [4e4, 2e4] + [None] * 30,
    }
    lost = {"phones": [{"id": 44, "time_s": 0.05, "cause": "buried"}], "bursts": {"sender": [0] * 30} | hops}
    score = {"sent": 4, "decoded": 3, "lost": 1}
    with served_publisher() as (publisher, url), opened(browser, url) as page:
        publisher.status = told
        expect(page.locator("#state")).to_have_text("Ended")
        publisher.send(frame(0, phones, bursts=bursts, lost_truth=lost, score=score))
        expect(page.locator("#phones td.payload")).to_have_text(["ab" * 255, "00ab", "(empty)"])
        assert page.locator("#phones td.snr_db").all_inner_texts() == ["", "-9.0", ""]
        assert page.inner_text("#lost td.bursts") == "30 from 50.0 to 2950.0 ms"

        canvas, boxes = page.locator("#burst-map canvas"), []
        for name in ("11", "22"):
            page.locator("#phones").get_by_role("button", name=name).click()
            boxes.append(canvas.evaluate(ACCENT_BOX))
        (left, top, right, bottom), second = boxes
        px_per_s, px_per_khz = (right - left) / 2, (bottom - top) / 40
        assert px_per_s > 50 and px_per_khz > 1.5
        expected = [right, top - 30 * px_per_khz, right + px_per_s, top - 10 * px_per_khz]
        assert all(abs(drawn - due) <= 3 for drawn, due in zip(second, expected, strict=True))
        canvas.click(position={"x": left + 5, "y": top + 5})
        assert page.inner_text("#story") == "Packet 1 of 3, from phone 11, began at 0.0 ms, with the payload (empty)."

        page.get_by_label("Search by id or payload").fill("00ab")
        assert [(row["id"], row["payload"]) for row in saved_rows(page)] == [("22", "00ab")]
        # The page blames nothing by itself, not even an SNR that would be too low for a built-in scheme.
        noisy = {"adjustable": ["channel.snr_db"], "controls": {"channel.snr_db": -9}}
        publisher.status = told | noisy | {"state": "locked"}
        expect(page.locator("#verdict")).to_contain_text("Phones are being lost.")
        page.get_by_role("button", name="Resume").click()
        publisher.send(frame(1, missed=True))
        expect(page.locator("#frame-counts")).to_have_text("missed: samples lost")
        assert not WORDS_OF_OTHER_SCHEMES.search(page.inner_text("body"))
