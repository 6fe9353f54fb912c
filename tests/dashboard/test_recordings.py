"""Looking through recordings, in a real Chromium."""

import json
import re
from contextlib import contextmanager

import numpy as np
import pytest
from driving.commands import lines_in, said, shofa, started
from inputs.fsk_collisions import EXAMPLE, RATE_HZ, XAVAX, XAVAX_PAYLOADS, edges_of
from inputs.iq_files import capture
from inputs.lr_fhss_air import CHIP_FILE, CHIP_PAYLOAD
from playwright.sync_api import expect
from web.browser import fits_its_width, opened, saved_rows, saved_text
from web.dashboards import url_of, with_installed

# The margins of both canvases, in CSS pixels.
LEFT_PX, RIGHT_PX, BOTTOM_PX = 58, 6, 20
# For each column of a canvas, how many of its pixels have one of the page's colours.
COLUMNS_OF_INK = """async (canvas, name) => {
    const pen = canvas.getContext("2d");
    pen.fillStyle = name.startsWith("#") ? name : (await import("./static/dom.js")).colour(name);
    const ink = pen.fillStyle.match(/\\w\\w/g).map((hex) => parseInt(hex, 16));
    const { data, width } = pen.getImageData(0, 0, canvas.width, canvas.height);
    const counts = new Array(width).fill(0);
    for (let at = 0; at < data.length / 4; at++)
        counts[at % width] += data[4 * at + 3] > 250 && ink.every((part, k) => Math.abs(data[4 * at + k] - part) < 30);
    return counts;
}"""
# Green rises all the way with the spectrogram's power.
GREEN = """(canvas) => {
    const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const green = data.filter((_, at) => at % 4 === 1);
    return Array.from({ length: height }, (_, y) => green.subarray(y * width, (y + 1) * width).join()).join(";");
}"""


@contextmanager
def looking_through(browser, *arguments, **options):
    """The page is opened only after the decoding has ended, so it has seen no frame go by."""
    with started("decode", *arguments, "--dashboard", "--port", 0, "--keep-open", **options) as decoder:
        url = url_of(decoder)
        said(decoder, "stays up")
        try:
            with opened(browser, url) as page:
                expect(page.locator("#recording-note")).to_have_text(re.compile(r"^\d"))
                yield page
        finally:
            decoder.terminate()
            decoder.wait()


def settled(page):
    page.wait_for_selector("#spectrogram[aria-busy=false]")
    return page.locator("#spectrogram canvas")


def place_of(page, time_s, hz, rate_hz):
    """On the spectrogram's canvas, while it shows the whole band."""
    box = settled(page).bounding_box()
    start_s, end_s = map(float, re.match(r"(\S+) to (\S+) s", page.inner_text("#spectrogram-note")).groups())
    x = LEFT_PX + (time_s - start_s) / (end_s - start_s) * (box["width"] - LEFT_PX - RIGHT_PX)
    return {"x": x, "y": (0.5 - hz / rate_hz) * (box["height"] - BOTTOM_PX)}


def brightness(page):
    page.get_by_label("Marks").uncheck()
    green = np.array([row.split(",") for row in settled(page).evaluate(GREEN).split(";")], int)
    page.get_by_label("Marks").check()
    return green


def facts_of(page):
    expect(page.locator("#packet")).to_be_visible()
    return dict(zip(*(page.locator(f"#packet {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True))


def figure_in(text):
    return float(text.split()[0].replace(",", ""))


def test_the_real_lr_fhss_packet_is_marked_where_its_hops_are(browser):
    source = ("--scenario", "lr-fhss", "--set", "air.sync_word=12AD101B", "--from", capture(CHIP_FILE))
    with looking_through(browser, *source) as page:
        expect(page.locator("#spectrogram-note")).to_contain_text("0.00 to 1.50 s")
        expect(page.locator("#spectrogram-note")).to_contain_text("1 decoded phone here")
        page.get_by_label("Search by id or payload").fill("goodbye")
        expect(page.locator("#phone-count")).to_have_text("0 phones found in the recording")
        page.get_by_label("Search by id or payload").fill("o wor")
        page.locator("#phones tbody").get_by_role("button").click()
        facts = facts_of(page)
        assert (facts["Payload, 11 bytes"], facts["As text"]) == (CHIP_PAYLOAD.hex(), "hello world")
        assert figure_in(facts["Carrier"]) == pytest.approx(2400, abs=50) and figure_in(facts["SNR"]) > 0
        titles = page.locator("#packet th").all_text_contents()
        rows = [row.locator("td").all_text_contents() for row in page.locator("#packet tbody tr").all()]
        hops = [
            [figure_in(row[titles.index(title)]) for title in ("Start, s", "Length, ms", "Frequency, Hz")]
            for row in rows
        ]
        assert len(hops) > 3 and hops[0][0] == pytest.approx(figure_in(facts["Time"]), abs=0.01)

        page.keyboard.press("Escape")
        expect(page.locator("#packet")).to_be_hidden()
        green = brightness(page)
        places = [place_of(page, start_s + ms / 2000, hz, 166_667) for start_s, ms, hz in hops]
        for place in places:
            assert green[:-BOTTOM_PX, round(place["x"])].argmax() == pytest.approx(place["y"], abs=2.5)
        settled(page).click(position=places[-1])
        assert facts_of(page) == facts
        page.set_viewport_size({"width": 360, "height": 740})
        assert fits_its_width(page)


def test_the_five_real_fsk_packets_are_marked_zoomed_and_saved(browser, tmp_path):
    environment = with_installed(tmp_path, "fsk", "shofa_fsk:Fsk", EXAMPLE)
    source = ("--scenario", EXAMPLE / "cc1101.toml", "--from", capture(XAVAX), "--rate", "1e6")
    edges_s = edges_of(np.fromfile(capture(XAVAX), np.complex64)) / RATE_HZ
    with looking_through(browser, *source, env=environment) as page:
        expect(page.locator("#spectrogram-note")).to_contain_text("5 decoded phones here")
        green = brightness(page)
        for payload, (start_s, end_s) in zip(XAVAX_PAYLOADS, edges_s, strict=True):
            x = place_of(page, (start_s + end_s) / 2, 0, RATE_HZ)["x"]
            settled(page).click(position={"x": x, "y": int(green[:-BOTTOM_PX, round(x)].argmax())})
            expect(page.locator("#packet dl")).to_contain_text(payload)
            assert figure_in(facts_of(page)["Time"]) == pytest.approx(start_s, abs=1e-4)
            assert figure_in(page.inner_text("#packet td.duration_s")) == pytest.approx(1e3 * (end_s - start_s), abs=1)
            page.get_by_role("button", name="Close").click()
        assert [row["payload"] for row in saved_rows(page)] == XAVAX_PAYLOADS

        corners = [
            place_of(page, time_s, hz, RATE_HZ)
            for time_s, hz in zip(edges_s[2] + [2e-3, -2e-3], (1e5, -1e5), strict=True)
        ]
        canvas = settled(page)
        canvas.drag_to(canvas, source_position=corners[0], target_position=corners[1])
        expect(page.locator("#spectrogram-note")).to_contain_text("1 decoded phone here")
        # Both of its tones now lie far apart, and are bright all the way across.
        lit = brightness(page)[:-BOTTOM_PX, LEFT_PX:-RIGHT_PX] > 200
        assert lit.any(axis=0).mean() > 0.9 and np.ptp(np.flatnonzero(lit.any(axis=1))) > 0.15 * len(lit)
        page.get_by_role("button", name="Whole", exact=True).click()
        expect(page.locator("#spectrogram-note")).to_contain_text("5 decoded phones here")


def test_every_frame_and_every_loss_of_a_long_recording_can_be_reached(browser, tmp_path):
    air, truth, out = tmp_path / "air.sigmf-meta", tmp_path / "truth.jsonl", tmp_path / "out.jsonl"
    small = ("--set", "air.slots=12", "--set", "traffic.phones=8", "--set", "channel.snr_db=3")
    shofa("simulate", "cell", *small, "--frames", 700, "--to", air, "--truth", truth, "--bursts")
    with looking_through(browser, "--from", air, "--truth", truth, "--out", out) as page:
        lines = lines_in(out)
        losses = [(line["frame"], phone["id"]) for line in lines for phone in line.get("lost_phones", ())]
        losing = sorted({number for number, _ in losses})
        assert len(lines) == 700 and 5 < len(losing) < 350
        expect(page.locator("#recording-note")).to_contain_text(f"{len(losses)} lost")
        found = [(line["frame"], phone["id"], phone["payload"]) for line in lines for phone in line["phones"]]
        assert [(int(row["frame"]), int(row["id"]), row["payload"]) for row in saved_rows(page)] == found
        assert [(int(row["frame"]), int(row["id"])) for row in saved_rows(page, "Save losses")] == losses
        saved = [json.loads(line) for line in saved_text(page, "Save frames").splitlines()]
        assert [{key: each[key] for key in line} for each, line in zip(saved, lines, strict=True)] == lines

        ink = np.array(page.locator("#timeline canvas").evaluate(COLUMNS_OF_INK, "warn"))
        for number in losing:
            assert ink[round(LEFT_PX + (number + 0.5) / 700 * (len(ink) - LEFT_PX - RIGHT_PX) - 0.5)] >= 4
        for number in losing[:3]:
            page.get_by_role("button", name="Next loss").click()
            expect(page.locator("#frame-title")).to_have_text(f"Frame {number}")

        page.get_by_role("spinbutton", name="Frame").fill("5")
        page.get_by_role("spinbutton", name="Frame").press("Enter")
        expect(page.locator("#frame-title")).to_have_text("Frame 5")
        page.get_by_label("Next frame").click()
        expect(page.locator("#frame-title")).to_have_text("Frame 6")
        for step, phone in enumerate(lines[6]["phones"][:2], 1):
            page.get_by_label("Next step").click()
            expect(page.locator("#story")).to_contain_text(re.compile(f"^Step {step} of .* gave phone {phone['id']} "))

        page.get_by_label("Later rows").click()
        expect(page.locator("#phone-count")).to_contain_text(f"51 to 100 of {len(found):,} phones")
        expect(page.locator("#phones tbody").get_by_role("button").first).to_have_text(str(found[50][1]))
        page.get_by_label("Search by id").fill(hex(found[777][1]))
        expect(page.locator("#phone-count")).to_have_text("1 phone found in the recording")
        page.locator("#phones tbody").get_by_role("button").click()
        expect(page.locator("#frame-title")).to_have_text(f"Frame {found[777][0]}")
        assert found[777][2] in facts_of(page).values()
        page.get_by_label("Search the losses").fill(str(losses[0][1]))
        expect(page.locator("#lost-count")).to_have_text("1 phone found in the recording")
        page.locator("#lost tbody").get_by_role("button").click()
        expect(page.locator("#story")).to_contain_text(f"Phone {losses[0][1]} was lost")
        expect(page.locator("#packet-title")).to_have_text(f"Lost phone {losses[0][1]}")


def test_a_recording_of_another_signal_shows_it_unmarked_under_the_finding(browser):
    with looking_through(browser, "--from", capture("homematic.complex32s"), "--rate", "1024000") as page:
        expect(page.locator("#spectrogram-note")).to_contain_text("0 decoded phones here")
        assert (brightness(page)[:-BOTTOM_PX, LEFT_PX:-RIGHT_PX] > 200).any(axis=0).mean() > 0.1
        title = page.inner_text("#findings li b").rstrip(".")
        expect(page.locator("#timeline canvas")).to_have_attribute("aria-label", re.compile(f"{title} in 1 place"))
        assert np.count_nonzero(page.locator("#timeline canvas").evaluate(COLUMNS_OF_INK, "warn")) > 1000


def test_a_payload_that_looks_like_markup_stays_text(browser, tmp_path):
    environment = with_installed(tmp_path, "fsk", "shofa_fsk:Fsk", EXAMPLE)
    payload = "<img src=x> é\N{RIGHT-TO-LEFT OVERRIDE}\n=1".encode() + b"\xff"
    (tmp_path / "sent.csv").write_text(f"time,id,payload\n0.01,1,{payload.hex()}\n")
    sending = ("--messages", tmp_path / "sent.csv", "--frames", 1, "--to", tmp_path / "air.sigmf-meta")
    shofa("transmit", EXAMPLE / "cc1101.toml", *sending, env=environment)
    with looking_through(browser, "--from", tmp_path / "air.sigmf-meta", env=environment) as page:
        expect(page.locator("#phone-count")).to_have_text("1 phone in the recording")
        page.locator("#phones tbody").get_by_role("button").click()
        assert facts_of(page)["As text"] == "<img src=x> é··=1·"
        assert page.locator("main img").count() == 0
