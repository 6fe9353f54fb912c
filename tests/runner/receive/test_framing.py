"""Each frame is reported once and in order, and one that lost samples is never decoded as if whole."""

import numpy as np
from driving.commands import phones_in
from driving.signals import cell, decode_blocks, simulated

from shofa.radio.front_ends import MarkFrontEnd
from shofa.transports import Block, Description

SCENARIO = cell(frames=4, radio__link="symbols", air__slots=10, traffic__phones=3, channel__snr_db=30)
FRAME = 10 * 148
BARE = Description()


def stretches(*spans, **marks):
    """The lines for these spans of the samples, and the truth."""
    samples, truth = simulated(SCENARIO)
    return decode_blocks([Block(samples[start:end], start, BARE, **marks) for start, end in spans], SCENARIO), truth


def outline(lines):
    return [(line["frame"], line["sample"], line.get("gaps", 0)) for line in lines]


def test_a_gap_inside_a_frame_loses_that_frame_alone_and_is_told_once():
    lines, truth = stretches((0, FRAME + 100), (FRAME + 200, 4 * FRAME))
    assert outline(lines) == [(0, 0, 0), (1, None, 1), (2, 2 * FRAME, 0), (3, 3 * FRAME, 0)]
    assert phones_in(lines) == {phone for phone in phones_in(truth) if phone[0] != 1}


def test_every_frame_inside_a_long_gap_is_missed():
    lines, _ = stretches((0, FRAME), (3 * FRAME, 4 * FRAME))
    assert [line.get("missed", False) for line in lines] == [False, True, True, False]


def test_a_loss_of_unknown_length_is_a_gap():
    assert outline(stretches((0, FRAME), after_gap=True)[0]) == [(0, 0, 1)]


def test_a_sender_that_starts_again_gets_a_new_run_id_and_no_gap():
    lines, _ = stretches((0, 2 * FRAME), (0, FRAME))
    assert outline(lines) == [(0, 0, 0), (1, FRAME, 0), (0, 0, 0)]
    assert lines[0]["run"] == lines[1]["run"] != lines[2]["run"]


def test_marked_frames_at_either_end_are_missed_if_the_beacon_is_not_found():
    scenario, marks = cell(air__slots=10), {"opens_frame": True, "closes_frame": True}
    blocks = [Block(np.zeros(7264, np.complex64), 7264 * frame, BARE, frame=frame, **marks) for frame in range(3)]
    assert outline(decode_blocks(blocks, scenario)) == [(frame, None, 0) for frame in range(3)]


def test_a_frame_of_varying_length_is_given_up_after_a_gap():
    front_end, samples = MarkFrontEnd(100), np.zeros(10)
    assert len(front_end.push(Block(samples, 0, frame=0, opens_frame=True), 0)) == 1
    assert front_end.push(Block(samples, 15, frame=0, closes_frame=True), 5) == []
