"""The page, in a real Chromium."""

import json
import os
import re
import signal
from contextlib import closing
from urllib.parse import urlsplit

import pytest
import zmq
from driving.commands import ROOT, TIMEOUT_S, lines_in, said, started
from playwright.sync_api import expect
from web.browser import fits_its_width, opened, saved_rows
from web.dashboards import frame, proxied, served, served_publisher, status, url_of

from shofa.transports.stream.sockets import Endpoint, make_keys


@pytest.fixture(scope="module")
def dashboard():
    with served_publisher() as both:
        yield both


def forgive(page, words):
    """Chromium itself logs each request that fails."""
    page.complaints[:] = [complaint for complaint in page.complaints if words not in complaint]


def total(page, name):
    return page.locator(f"#total-{name} .figure")


def finding(kind, measured, advice, **fields):
    return {"kind": kind, "measured": measured, "advice": advice, "start_s": 0.0, "end_s": 9.0} | fields


def set_control(page, label, value):
    page.get_by_role("spinbutton", name=label).fill(str(value))
    page.get_by_role("spinbutton", name=label).press("Enter")


def test_a_run_is_shown_controlled_and_counted(browser, tmp_path):
    out = tmp_path / "results.jsonl"
    arguments = ("--set", "traffic.phones=120", "--frames", 0, "--dashboard", "--port", 0, "--json", "--out", out)
    with started("run", *arguments, start_new_session=True) as run, opened(browser, url_of(run)) as page:
        expect(page.locator("#state")).to_have_text("Locked")
        expect(page.locator("#history")).to_contain_text("load 120")
        expect(page.locator("#link")).to_contain_text(re.compile(r"Carrier offset-?[\d.]+ Hz"))
        expect(page.locator("#constellation")).to_contain_text("A decoded burst")

        set_control(page, "Phones", 1500)
        expect(page.locator("#history")).to_contain_text(re.compile("load 1,?500"))
        expect(page.locator("#findings")).to_contain_text("Too many phones send at once")
        set_control(page, "Phones", 100)
        expect(page.locator("#verdict")).to_contain_text("Decoding.")
        expect(page.locator("#totals-scope")).to_contain_text("The load went from 1500 to 100 at frame")
        expect(page.locator("#causes")).to_contain_text("buried")
        set_control(page, "SNR, dB", 1000)
        expect(page.locator("#control-note")).to_contain_text("channel.snr_db is 1000 but must be")
        forgive(page, "status of 400")

        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        summary = json.loads(run.communicate(timeout=TIMEOUT_S)[0])
        expect(page.locator("#state")).to_have_text("Ended")
        for name in ("frames", "decoded", "gaps", "false"):
            assert total(page, name).inner_text() == f"{summary[name]:,}"
        assert f"of {summary['sent']:,} sent" in page.inner_text("#total-decoded")
        assert all(each["measured"][1:] in page.inner_text("#findings") for each in summary["findings"])
        assert f"{summary['lost']:,} lost" in page.inner_text("#total-loss")
        assert float(total(page, "loss").inner_text()[:-1]) == pytest.approx(100 * summary["loss_rate"], rel=0.01)

        page.get_by_role("button", name="Since the change").click()
        changed_at = int(page.inner_text("#totals-scope").split()[-1].replace(",", ""))
        scores = [line["score"] for line in lines_in(out) if line["frame"] >= changed_at]
        assert {score["sent"] for score in scores} == {100}
        assert total(page, "frames").inner_text() == f"{len(scores):,}"
        assert total(page, "decoded").inner_text() == f"{sum(score['decoded'] for score in scores):,}"

        page.get_by_role("button", name="Pause").click()
        found = {line["frame"]: line["phones"] for line in lines_in(out)}
        earlier = page.locator("#pick option").evaluate_all("options => options.slice(1).map(({value}) => +value)")
        number = next(number for number in earlier if len(found[number]) >= 3)
        phones = found[number]
        page.locator("#pick").select_option(str(number))
        for step, phone in enumerate(phones[:3], 1):
            page.get_by_label("Next step").press("Enter")
            told = f"Step {step} of {len(phones)}. Slot {phone['slot']} gave phone {phone['id']} "
            assert page.inner_text("#story").startswith(told)

        saved = [(int(row["id"]), row["payload"]) for row in saved_rows(page) if row["frame"] == str(number)]
        assert saved == [(phone["id"], phone["payload"]) for phone in phones]
        page.set_viewport_size({"width": 400, "height": 800})
        assert fits_its_width(page)
        forgive(page, "ERR_CONNECTION_")


def test_it_recovers_when_the_decoder_or_the_server_restarts(browser, tmp_path):
    results = f"ipc://{tmp_path}/r"
    with (
        started("simulate", "irsa", "--frames", 0, "--realtime", "--to", "tcp://127.0.0.1:0") as simulator,
        served(results) as (url, server),
        opened(browser, url) as page,
    ):
        decode = ("decode", "--from", said(simulator, "sending on").split()[-1], "--publish", results)
        expect(page.locator("#verdict")).to_contain_text("Waiting for a decoder")
        with started(*decode):
            expect(page.locator("#frame")).to_be_visible()
            # This decoder has no truth, so it knows neither a loss nor the simulator's settings.
            expect(total(page, "unresolved")).to_be_visible()
            assert not total(page, "loss").is_visible() and "lost" not in page.inner_text("#verdict")
            expect(page.get_by_role("spinbutton", name="Phones")).to_have_value("")
        expect(page.locator("#verdict")).to_contain_text("The decoder has gone quiet")
        with started(*decode):
            expect(page.locator("#state")).to_have_text("Receiving")
            server.kill()
            expect(page.locator("#verdict")).to_contain_text("server is out of reach")
            with served(results, port=urlsplit(url).port):
                expect(page.locator("#state")).to_have_text("Receiving")
                set_control(page, "Phones", 7)
                expect(page.locator("#frame-counts")).to_have_text(re.compile("^7 phones"))
                # Only the server knows of this change.
                expect(page.locator("#totals-scope")).to_contain_text("The simulator was changed at frame")
                assert not page.get_by_role("spinbutton", name="SNR, dB").is_visible()
                forgive(page, "WebSocket connection to")
                forgive(page, "ERR_CONNECTION_")


def test_stepping_tells_which_slots_a_phone_freed(browser, dashboard):
    publisher, url = dashboard
    publisher.status = status("steps", source="three phones")
    phones = [{"id": 11, "slot": 0}, {"id": 22, "slot": 2}, {"id": 33, "slot": 1}]
    with opened(browser, url) as page:
        expect(page.locator("#source")).to_have_text("three phones")
        publisher.send(frame(4, phones, "steps", slot_states="111210", replicas=[[0, 1, 2], [2, 1, -1], [1, 3, 4]]))
        expect(page.locator("#frame-counts")).to_have_text("3 phones · slots: 4 resolved, 1 stuck, 1 empty")
        page.get_by_label("Peeling step").focus()
        stories, pictures = [], set()
        for key in ("Home", "ArrowRight", "ArrowRight", "ArrowRight"):
            page.keyboard.press(key)
            stories.append(page.inner_text("#story"))
            pictures.add(page.locator("#slot-map canvas").evaluate("canvas => canvas.toDataURL()"))
        assert stories == [
            "Before peeling: 3 phones to find in 6 slots.",
            "Step 1 of 3. Slot 0 gave phone 11. Cancelling it from slots 0, 1 and 2 frees slot 2, for step 2.",
            "Step 2 of 3. Slot 2 gave phone 22. Cancelling it from slots 1 and 2 frees slot 1, for step 3.",
            "Step 3 of 3. Slot 1 gave phone 33. Cancelling it from slots 1, 3 and 4 frees none.",
        ]
        assert len(pictures) == 4

        publisher.send(frame(5, decoder="steps", missed=True))
        expect(page.locator("#verdict")).to_contain_text("1 frame missed")
        page.get_by_label("Search by id").fill("0x16")
        page.locator("#phones tbody").get_by_role("button").click()
        assert page.inner_text("#frame-title") == "Frame 4" and page.inner_text("#story") == stories[2]
        page.get_by_role("button", name="Resume").click()
        assert page.inner_text("#frame-title") == "Frame 5"


def test_stepping_tells_which_bursts_were_added_up(browser, dashboard):
    publisher, url = dashboard
    publisher.status = status("sums", source="two phones")
    phones, combined = [{"id": 11, "slot": 0}, {"id": 22, "slot": 3}], {"sender": [1, 1], "slot": [2, 3]}
    with opened(browser, url) as page:
        expect(page.locator("#source")).to_have_text("two phones")
        publisher.send(
            frame(4, phones, "sums", slot_states="11111", replicas=[[0, 1, 2], [2, 3, 4]], combined=combined)
        )
        expect(page.locator("#frame-counts")).to_contain_text("2 phones")
        page.get_by_label("Peeling step").focus()
        page.keyboard.press("Home")
        page.keyboard.press("ArrowRight")
        assert page.inner_text("#story").endswith("frees slot 2, for step 2.")
        page.keyboard.press("ArrowRight")
        assert "Adding up the bursts in slots 2 and 3 gave phone 22." in page.inner_text("#story")


def test_text_from_a_stream_stays_text(browser, dashboard):
    publisher, url = dashboard
    markup = '<img src="x" onerror="document.title=1">'
    payloads = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", 'a,"b"\n=1', "a;=1", markup]
    publisher.status = status("text", source=markup * 20, state=markup, settings={"air": {"scheme": markup}})
    with opened(browser, url, viewport={"width": 400, "height": 800}) as page:
        expect(page.locator("#source")).to_have_text(markup * 20)
        publisher.send(frame(0, [{"id": 1, "payload": payload, "snr_db": -2} for payload in payloads], "text"))
        expect(page.locator("td.payload")).to_have_count(len(payloads))
        assert page.locator("td.payload").all_text_contents() == payloads[::-1]
        assert page.locator("img").count() == 1 and fits_its_width(page)
        rows = saved_rows(page)
    safe = ["'=1+1", "'+1", "'-1", "'@A1", "' =1", "'\t'=1", 'a,"b"\n\'=1', "a;'=1", markup]
    assert [row["payload"] for row in rows] == safe
    assert {row["snr_db"] for row in rows} == {"-2"}


def test_no_beacon_and_a_scheme_of_values_have_their_views(browser, dashboard):
    publisher, url = dashboard
    clipping = finding("clipping", "no beacon, and 30% of the values clip", "lower the gain")
    radio = {"sample_rate_hz": 1e6, "level_db": -1.0, "clipped": 0.3, "spectrum_db": [-20.0, 0.0, -20.0, -21.0]}
    publisher.status = status(
        "deaf", state="no-beacon", summary={"frames": 0, "decoded": 0, "findings": [clipping]}, **radio
    )
    with opened(browser, url, color_scheme="dark") as page:
        expect(page.locator("#verdict")).to_contain_text("clipping. No beacon, and 30% of the values clip. Lower")
        expect(page.locator("#spectrum canvas")).to_be_visible()
        publisher.status = status("values")
        expect(page.locator("#radio")).to_be_hidden()
        publisher.send(frame(0, [{"id": 2**60 + 1, "value": [1.5, -2]}, {"id": 5, "value": 3}], "values"))
        expect(page.locator("#entries canvas")).to_be_visible()
        assert not any(page.is_visible(part) for part in ("#slot-map", "#stepper", "#controls"))
        assert [list(row.values()) for row in saved_rows(page)] == [
            ["0", str(2**60 + 1), "1.5", "-2"],
            ["0", "5", "3", "0"],
        ]


def test_the_page_keeps_a_bounded_past(browser, dashboard):
    fill = """async (count) => {
        const store = new (await import("./static/store.js")).Store(() => {});
        for (let frame = 0; frame < 3000; frame++) {
            const frames = [{ frame, phones: Array(count) }];
            store.take({ epoch: "e", status: { time_s: frame / 1000 }, history: [{ frame }], frames });
        }
        return [store.history.length, store.frames.length, store.statuses.length, store.frame.frame];
    }"""
    with opened(browser, dashboard[1]) as page:
        assert page.evaluate(fill, 0) == [600, 1000, 100, 2999]
        assert page.evaluate(fill, 500) == [600, 100, 100, 2999]


def test_the_page_shows_the_decoders_findings_and_makes_none_of_its_own(browser, dashboard):
    publisher, url = dashboard
    summary = {"frames": 1, "decoded": 2, "gaps": 3}
    publisher.status = status("found", summary=summary, clipped=0.3)
    publisher.send(frame(0, [{"id": 1}], "found", slots=150, unresolved_slots=140, link={"snr_db": -5.0}))
    with opened(browser, url, viewport={"width": 400, "height": 800}) as page:
        expect(page.locator("#verdict")).to_contain_text("Decoding.")
        assert not page.is_visible("#findings") and not page.locator('[data-tone="warn"]').count()
        past = finding("samples_lost", "3 gaps", "check it", start_s=1.0, end_s=2.5, ongoing=False)
        unknown = finding("of a later release", "<b>seen</b>", "air.key is wrong", start_s=4.0)
        publisher.status = status("found", summary=summary | {"findings": [past, unknown]})
        expect(page.locator("#verdict")).to_have_text("Phones are being lost. <b>seen</b>. air.key is wrong.")
        rows = [re.compile("^since 4.0 sPhones"), "1.0 to 2.5 sGaps in the samples. 3 gaps. Check it."]
        expect(page.locator("#findings li")).to_have_text(rows)
        assert total(page, "gaps").get_attribute("data-tone") == "warn" and fits_its_width(page)


def test_stored_messages_show_an_unslotted_frame_its_losses_and_its_antennas(browser, dashboard):
    publisher, url = dashboard
    *frames, ended = lines_in(ROOT / "tests" / "fixtures" / "v2" / "published-unslotted.jsonl")
    publisher.status = ended | {"state": "locked"}
    with opened(browser, url) as page:
        expect(page.locator("#source")).to_have_text(ended["source"])
        for message in frames:
            publisher.send(message)
        publisher.status = ended | {"antennas": ended["antennas"] | {"states": ["ok", "jammed"]}}
        expect(page.locator("#phone-count")).to_contain_text(f"{ended['summary']['decoded']} phones in the last")
        expect(page.locator("#antennas li").last).to_have_text(f"1{ended['antennas']['levels_db'][1]:.1f} dBJammed")

        phone, bursts = frames[1]["phones"][0], frames[1]["bursts"]
        row = page.locator("#phones tbody tr", has_text=str(phone["id"]))
        assert row.locator(".offset_hz").inner_text() == f"{phone['offset_hz']:,.0f}"
        row.get_by_role("button").click()
        times_ms = [f"{1e3 * time_s - 100:.1f}" for time_s in bursts["time_s"][:3]]
        assert f"The burst at {times_ms[bursts['gave'].index(True)]} ms" in page.inner_text("#story")
        assert "its bursts at {}, {} and {} ms".format(*times_ms) in page.inner_text("#story")
        stepping = page.locator("#burst-map canvas").evaluate("canvas => canvas.toDataURL()")

        lost = frames[1]["lost_truth"]
        assert page.inner_text("#frame-lost") == f"{len(lost['phones'])} lost"
        assert page.locator("#lost tbody tr").count() == ended["summary"]["lost"]
        weak = next(phone for phone in lost["phones"] if phone["cause"] == "weak")
        page.get_by_role("button", name=str(weak["id"])).click()
        assert page.inner_text("#story").startswith(f"Phone {weak['id']} was lost: too weak.")
        assert f"Its bursts: {1e3 * weak['time_s'] - 100:.1f} ms on" in page.inner_text("#story")
        assert page.locator("#burst-map canvas").evaluate("canvas => canvas.toDataURL()") != stepping
        page.set_viewport_size({"width": 400, "height": 800})
        assert fits_its_width(page)


def test_a_burst_is_freed_by_the_last_phone_that_overlaps_it(browser, dashboard):
    freed = """async () => {
        const { cancelledAt } = await import("./static/bursts.js");
        const places = [[[0, 0], [10, 0], [20, 0]], [[10.5, 0], [20.5, 0]], [[20.2, 0]], [[0.1, 5]]];
        const found = places.map((own, sender) =>
            own.map(([ms, frequency_hz], index) => ({ sender, ms, frequency_hz, gave: !index })));
        return [1, 2, 3].map((step) => cancelledAt(found, step, 1).freed.map(({ ms }) => ms));
    }"""
    with opened(browser, dashboard[1]) as page:
        assert page.evaluate(freed) == [[10.5], [20.2], []]


def test_totals_can_be_reset_and_words_fit_the_source_and_the_scheme(browser, dashboard):
    publisher, url = dashboard
    publisher.status = status("words", state="waiting", compiling=True)
    with opened(browser, url) as page:
        expect(page.locator("#state")).to_have_text("Compiling")
        for kind, advice in {
            "radio": "The radio is open",
            "simulator": "The simulator has",
            "file": "the file",
        }.items():
            publisher.status = status("words", state="waiting", source_kind=kind)
            expect(page.locator("#verdict")).to_contain_text(advice)

        network = {"finds": "links", "adjustable": ["traffic.phones"], "return_address": "ipc://absent.return"}
        publisher.status = status("words", summary={"frames": 9, "decoded": 3, "sent": 7, "lost": 4}, **network)
        expect(total(page, "loss")).to_have_text("57.1%")
        page.get_by_role("button", name="Reset").click()
        publisher.status = status("words", summary={"frames": 10, "decoded": 6, "sent": 11, "lost": 5}, **network)
        expect(total(page, "loss")).to_have_text("25%")
        assert page.inner_text("#total-frames").split()[:2] == ["Rounds", "1"]
        page.get_by_role("button", name="Whole run").click()
        assert total(page, "loss").inner_text() == "45.5%"

        missed = {"phones": [{"id": 2, "value": 1.0, "link": ["<b>", "hub"], "cause": "other"}]}
        publisher.send(frame(0, [{"id": 1, "value": 2.5, "link": ["mast", "hub"]}], "words", lost_truth=missed))
        expect(page.locator("#named li")).to_have_text([re.compile("mast . hub.2.50 ms$"), re.compile("<b>.*missed$")])
        assert page.locator("#controls label:visible").all_inner_texts() == ["Congested links"]
        assert "phone" not in page.inner_text("body").lower()
        assert [(row["link_from"], row["link_to"]) for row in saved_rows(page)] == [("mast", "hub")]


def test_a_page_behind_a_proxy_says_how_to_let_it_in_and_then_names_missing_keys(browser, tmp_path):
    make_keys(tmp_path)
    with (
        closing(Endpoint(zmq.XPUB, tmp_path).bind("tcp://127.0.0.1:0")) as decoder,
        served(decoder.address) as (url, server),
        proxied(url) as proxy,
        opened(browser, f"http://{proxy}/") as page,
    ):
        expect(page.locator("#verdict")).to_contain_text(f"start the dashboard with --allow-host {proxy}.")
        server.kill()
        server.wait()
        with served(decoder.address, "--allow-host", proxy, port=urlsplit(url).port):
            expect(page.locator("#verdict")).to_contain_text("The decoder uses CURVE keys and the dashboard has none")
            for words in ("WebSocket connection to", "Failed to load resource"):
                forgive(page, words)
