"""A sender with a decoder that dies, or with two decoders."""

import json
import subprocess
import sys
from contextlib import closing

import pytest
from driving.commands import TIMEOUT_S, lines_in, said, shofa, started
from driving.signals import cell

from shofa.runner.transmit.acknowledgements import Acknowledgements
from shofa.runner.transmit.world import World
from shofa.sim.model import Feedback
from shofa.transports import open_source
from shofa.transports.stream.returns import ReturnSender

ANY_PORT = "--to=tcp://127.0.0.1:0"
# It connects as a decoder does, and reads nothing until its standard input is closed.
SLOW_READER = """
import sys
from shofa.transports import open_source
source = open_source(sys.argv[1])
sys.stdin.read()
list(iter(source.read, None))
"""


def address_of(sender):
    return said(sender, "sending on").split("sending on ")[1].split(";")[0]


@pytest.mark.parametrize("dies", [True, False])
def test_a_sender_fails_if_its_decoder_dies_with_frames_queued(dies, tmp_path):
    """The run is short enough to fit in the sockets' queues, so the sender is never held up before its end."""
    small = ["--set=air.slots=20", "--set=traffic.phones=2", "--frames=2", "--wait=0"]
    with started("simulate", ANY_PORT, *small, "--truth=-") as sender:
        reader = [sys.executable, "-P", "-c", SLOW_READER, address_of(sender)]
        with subprocess.Popen(reader, stdin=subprocess.PIPE) as decoder:
            assert [json.loads(sender.stdout.readline())["frame"] for _ in range(2)] == [0, 1]
            if dies:
                decoder.kill()
        _, errors = sender.communicate(timeout=TIMEOUT_S)
    assert (sender.returncode, "the decoder went away" in errors, "sent 2 frames" in errors) == (dies, dies, not dies)


def test_acknowledgements_come_from_the_first_decoder_alone(tmp_path):
    """The second answers first on every frame, with no phones, as one with the wrong key would."""
    retries = ["--set=traffic.max_attempts=3", "--set=traffic.phones=5", "--set=air.slots=20", "--frames=12"]
    with started("simulate", ANY_PORT, *retries, "--truth=truth", cwd=tmp_path) as simulator:
        with closing(open_source(address_of(simulator))) as source:
            right = wrong = None
            for block in iter(source.read, None):
                if not block.closes_frame:
                    continue
                address, run = block.description.return_address, block.description.run
                right = right or ReturnSender(address)
                if block.frame >= 3:
                    wrong = wrong or ReturnSender(address)
                    wrong.feedback(run, block.frame, [], {})
                    if block.frame == 3:
                        assert "only from the first" in said(simulator, "a second decoder")
                rows = (tmp_path / "truth").read_text().split("\n")
                right.feedback(run, block.frame, [each["id"] for each in json.loads(rows[block.frame])["phones"]], {})
        assert simulator.wait(TIMEOUT_S) == 0
        right.close()
        wrong.close()
    attempts = [phone["attempt"] for line in lines_in(tmp_path / "truth") for phone in line["phones"]]
    assert attempts == [1] * 60


def test_the_second_decoder_takes_over_only_if_it_is_the_first_that_has_left():
    taken, first, second = Acknowledgements(), Feedback(frozenset([1])), Feedback(frozenset([2]))
    taken.add("first", 0, first, 0.0)
    taken.add("second", 0, second, 0.0)
    taken.note_departure(1.0)  # of a dashboard
    taken.add("first", 1, first, 1.6)
    taken.add("second", 2, second, 1.6)
    taken.replace_if_gone(9.0)
    assert taken.by_frame == {0: first, 1: first}
    taken.note_departure(10.0)
    taken.replace_if_gone(10.6)
    assert taken.by_frame == {0: first, 1: first, 2: second}


def test_no_more_links_are_congested_than_there_are(caplog):
    refused = shofa("run", "backhaul", "--set=traffic.phones=400", "--frames=1", status=2)
    assert "traffic.phones is 400, but the network has only 342 links" in refused.stderr

    class Dashboard:
        changes = iter([[{"traffic.phones": 343}], [{"traffic.phones": 342}], []])

        def controls(self):
            return next(self.changes)

    truth = []
    World(cell("backhaul", frames=2), truth=truth.append, returns=Dashboard()).run(lambda block: None)
    assert [len(line["phones"]) for line in truth] == [5, 342] and "only 342 links" in caplog.text
