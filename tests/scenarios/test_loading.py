"""Scenario files and the tables that users write."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shofa import InputError
from shofa.scenarios import load
from shofa.scenarios.loading import bundled
from shofa.scenarios.model import public_settings
from shofa.scenarios.tables import read_messages, read_trace
from shofa.scenarios.validation import receiver_settings, scenario_from
from shofa.schemes.registry import SCHEMES, air_class
from shofa.transports.files.text import parse_table, spreadsheet_safe

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def test_cell_spells_out_the_defaults():
    assert load("cell").model_dump() == scenario_from({}).model_dump()


@pytest.mark.parametrize("name", bundled())
def test_a_scenario_survives_its_trips_to_other_processes(name):
    scenario = load(name)
    assert scenario_from(scenario.model_dump(mode="json")).model_dump() == scenario.model_dump()
    assert load(scenario, {"seed": 7}).model_dump() == scenario.model_dump() | {"seed": 7}
    told = public_settings(scenario.air, scenario.radio)
    assert set(told) == {"version", "air", "radio"}
    assert public_settings(*receiver_settings(told)) == told


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"channel.snr": 5}, "did you mean channel.snr_db"),
        ({"air.replica": 2}, "did you mean air.replicas"),
        ({"chanel.snr_db": 5}, "did you mean channel"),
        ({"phones": 5}, "did you mean traffic.phones"),
        ({"air.scheme": "colision"}, "did you mean collision"),
        ({"air.slots": 2}, "air.replicas is 3 but a frame has 2 slots"),
        ({"air.id_bits": 8}, "traffic.phones is 300 but air.id_bits = 8 gives only 256"),
        ({"air.id_bits": 49}, "air.id_bits is 49 but must be less than or equal to 48"),
        ({"air.replicas": {2: 0.5, 3: 0.4}}, "add up to 0.9"),
        ({"air.slots": True}, "not a switch"),
        ({"air.slots": 10**6}, "over the limit"),
        ({"air.data_symbols": 20}, "at least 129"),
        ({"channel.snr_db": float("nan")}, "channel.snr_db is nan"),
        ({"channel.fading": "fast"}, "'slot', 'frame' or 'none'"),
        ({"channel.doppler_hz": 5}, 'set it to "frame"'),
        ({"traffic.model": "trace"}, "names no CSV"),
        ({"radio.link": "symbols", "impairments.clock_ppm": 3}, "needs radio.link"),
        ({"version": 2}, "reads version 1"),
        ({"air": 3}, "must be a table"),
    ],
)
def test_a_bad_setting_is_named(overrides, words):
    with pytest.raises(InputError, match=words):
        load("cell", overrides)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_saved_on_windows(encoding, tmp_path):
    text = '# Zürich\r\n[traffic]\r\nmodel = "trace"\r\ntrace = "~day.csv"\r\n'
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    assert load(tmp_path / "mine.toml").traffic.trace == tmp_path / "~day.csv"


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"seed = = 1", "line 1"), (b"#" * 2**21, "larger than the limit"), (b"a = " + b"[" * 9000, "nested|not valid")],
    ids=["broken", "huge", "deep"],
)
def test_an_unreadable_scenario_is_refused(content, words, tmp_path):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    "content",
    [
        b"frame,id,payload\n0,255,00c0ffee\n",
        "Frame;ID;Payload\r\n0;0xFF;0xC0FFEE\r\n;;\r\n".encode("utf-16"),
        b'\xef\xbb\xbfOur phones,,\n\npayload,note,id,frame\n"00C0FFEE","a, b", 255.0 ,0',
        b"sep=\t\rframe\tid\tpayload\r0\t255\t'00c0ffee\r",
    ],
)
def test_messages_saved_by_a_spreadsheet(content, tmp_path):
    (tmp_path / "m.csv").write_bytes(content)
    ((frame, (packet,)),) = read_messages(tmp_path / "m.csv", 2**32, 32, 5).items()
    assert (frame, packet.id, packet.payload) == (0, 255, 0xC0FFEE)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("0,1,1.2E+05", "line 3: payload must be hex"),
        ("0,3.05E+08,00", "line 3: id must be a whole number"),
        ("0,1,1ffffffff", "does not fit in 32 bits"),
        ("0,4294967296,00", "beyond the highest id"),
        ("5,1,00", "raise --frames"),
        ("0,7,01", "already sends"),
    ],
)
def test_a_bad_message_is_named_by_its_line(row, words, tmp_path):
    (tmp_path / "m.csv").write_text(f"frame,id,payload\n0,7,00\n{row}\n")
    with pytest.raises(InputError, match=words):
        read_messages(tmp_path / "m.csv", 2**32, 32, 5)


def test_a_trace_with_decimal_commas(tmp_path):
    (tmp_path / "t.csv").write_text("time;id;payload\n0,25;1;0A\n")
    assert read_trace(tmp_path / "t.csv", 16, 8) == [(0.25, 1, 10)]


@quick
@given(st.text('ab,;"\n\t =0x1.-', max_size=60))
def test_any_table_gives_rows_or_names_a_line(body):
    try:
        for row in parse_table("a,b\n" + body, ("a", "b"), "t.csv"):
            assert row.integer("a") >= 0 and row.number("b") == row.number("b")
    except InputError as error:
        assert str(error).startswith("t.csv, line ")


@quick
@given(st.text("=+-@'ab1", min_size=1))
def test_text_is_never_a_formula_and_reads_back(text):
    assert spreadsheet_safe(text)[0] not in "=+-@"
    assert next(parse_table(f"name\n{spreadsheet_safe(text)}\n", ("name",), "t")).cells["name"] == text


_values = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 2**65) | st.integers(0, 70) | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("123x", max_size=2), inner, max_size=3),
    max_leaves=5,
)


@quick
@given(st.data())
def test_any_description_is_taken_or_refused_as_bad_input(data):
    scheme = data.draw(st.sampled_from(list(SCHEMES)))
    keys = st.sampled_from([key for key in air_class(scheme).model_fields if key != "scheme"])
    with contextlib.suppress(InputError):
        air, _ = receiver_settings({"air": {"scheme": scheme, **data.draw(st.dictionaries(keys, _values, max_size=3))}})
        assert air.scheme == scheme


@pytest.mark.parametrize("encoding", ["gbk", "shift_jis", "big5", "euc_kr", "utf-8"])
def test_comments_may_be_in_any_encoding(encoding, tmp_path):
    # In Shift-JIS the last of these ends with the byte of a backslash.
    text = '# 小区 "中表\r\n[traffic] # 人口\r\nmodel = "trace" # 表\r\ntrace = "#1.csv" # \'中\r\n'
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding, "ignore"))
    assert load(tmp_path / "mine.toml").traffic.trace == tmp_path / "#1.csv"


def test_choices_may_be_typed_in_capitals():
    typed = {"air.scheme": "CODED", "air.code": "Polar", "channel.fading": "NONE", "radio.link": "Symbols"}
    assert load("cell", typed) == load("cell", {key: value.lower() for key, value in typed.items()})
