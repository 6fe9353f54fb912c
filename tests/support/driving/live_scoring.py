"""Scoring lines that a test has written out, as a simulator's run would."""

from shofa.runner.packets import Packets
from shofa.runner.scoring.scorer import Scorer
from shofa.runner.scoring.truths import SimulatorTruth


def as_columns(line):
    return line if isinstance(line["phones"], Packets) else line | {"phones": Packets.from_rows(line["phones"])}


class PairScorer(Scorer):
    """Takes each result with its truth, and numbers their frames itself unless they say."""

    def __init__(self, frames=0):
        self.truth = SimulatorTruth(frames)
        super().__init__([self.truth], in_step=True)

    def add(self, result, truth=None):
        number = {"frame": self.tally.frames}
        if truth is not None:
            self.truth.add(as_columns(number | truth))
        return super().add(as_columns(number | result))
