"""All that is known of one point and one receiver, and the columns that it fills."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from ...scoring.summary import Tally
from . import batch_sums
from .batch_sums import BatchSums
from .paired_difference import Pairing
from .point_hash import Settings, hash_of, settings_text

FORMAT = 3
CURVE, METHOD = "curve", "decoder.method"
# The receiver of the releases that wrote formats 1 and 2.
RELEASED_DECODING: Settings = {METHOD: "peel", "decoder.clean": True}

# The counts that a sweep keeps, by column. They are whole numbers, so their sums are exact.
COUNTS = {
    "frames_run": "frames",
    **{name: name for name in ("sent", "lost", "false", "pending")},
    "attempts_sum": "attempts",
    "delay_sum_ms": "delay_sum_ms",
    "slots_run": "slots",
    **{name: name for name in ("trials", "sent_squares", "lost_squares", "sent_times_lost")},
}
DERIVED = ("loss_rate", "loss_low", "loss_high", "phones_per_slot")
PAIRING = tuple(asdict(Pairing()))
SEARCH = ("target_loss", "required_ebn0_db", "required_low_db", "required_high_db")
_FIRST = (*[*COUNTS][:4], *DERIVED, *[*COUNTS][4:], "batch_frames", "failed_batch")
_DIFFERENCE = ("loss_difference", "difference_low", "difference_high")
SINCE_FORMAT_2 = ("offered_load", "ebn0_db", *_DIFFERENCE, *PAIRING, *SEARCH, "code")
SINCE_FORMAT_3 = (*RELEASED_DECODING, *batch_sums.COLUMNS, "batch_sums", "delay_counts", "plot")
# The hash comes last, so that a row which has one is whole.
COLUMNS = (*_FIRST, *SINCE_FORMAT_2, *SINCE_FORMAT_3, "settings", "format", "hash")


def columns_for(compared: bool, searched: bool) -> list[str]:
    """Those of a sweep that compares receivers, or searches for an Eb/N0, are left out of the others."""
    left_out = (() if compared else _DIFFERENCE + PAIRING) + (() if searched else SEARCH)
    return [name for name in COLUMNS if name not in left_out]


def kept_counts(tally: Tally) -> Tally:
    """Those that a sweep has a use for, as whole numbers."""
    kept = {name: round(getattr(tally, name)) for name in COUNTS.values()}
    return Tally(**kept, decoded=tally.sent - tally.lost, tied_frames=tally.tied_frames)


def attempts_db(counts: Tally) -> float:
    return 10 * math.log10(counts.attempts / counts.sent) if counts.attempts and counts.sent else 0.0


@dataclass(frozen=True)
class Result:
    labels: dict[str, str]  # the varied keys' values
    settings: Settings
    batch_frames: int
    counts: Tally = field(default_factory=Tally)
    failed_batch: int | None = None  # the first with an error
    notes: dict[str, str] = field(default_factory=dict)  # columns that a user added
    ebn0_db: float | None = field(default=None, compare=False)  # of one attempt
    pairing: Pairing | None = None  # with the baseline receiver
    search: dict[str, Any] = field(default_factory=dict)  # the columns of the search that tried this point
    code: str = field(default="", compare=False)  # the digest of the shofa that last added to it
    decoding: Settings = field(default_factory=RELEASED_DECODING.copy)  # the keys of [decoder]
    sums: BatchSums | None = None  # None for a point that was begun in format 1 or 2
    plot: dict[str, str] = field(default_factory=dict)  # the options of `shofa plot` that its study gives

    @property
    def hash(self) -> str:
        return hash_of(self.settings, self.batch_frames)

    @property
    def key(self) -> str:
        """What tells it from every other result. The hash does not, since all decoders meet the same samples."""
        return f"{self.hash} {settings_text(self.decoding)}"

    @property
    def sample_labels(self) -> dict[str, str]:
        """Without those of [decoder], whose keys have columns whether they are varied or not."""
        return {key: text for key, text in self.labels.items() if key not in self.decoding}

    @property
    def offered_load(self) -> float | None:
        """New packets for each slot."""
        return (self.counts.sent + self.counts.pending) / self.counts.slots if self.counts.slots else None

    @property
    def spent_ebn0_db(self) -> float | None:
        """With all of a packet's attempts, as in a run's summary."""
        return None if self.ebn0_db is None else round(self.ebn0_db + attempts_db(self.counts), 3)

    @property
    def delay_ms(self) -> batch_sums.Estimate:
        """Formats 1 and 2 kept enough for the mean alone."""
        if self.sums:
            return self.sums.delay_ms()
        known = self.counts.delay_sum_ms and self.counts.decoded
        return round(self.counts.delay_sum_ms / self.counts.decoded, 3) if known else None, None, None

    def fields(self, searched: bool = False) -> dict[str, Any]:
        """The value of each of its columns."""
        counts = self.counts.as_one_trial() if self.counts.tied_frames else self.counts
        interval = (None, None) if counts.is_one_trial else counts.loss_interval()
        derived = (counts.loss_rate, *interval, counts.phones_per_slot)
        found = {column: getattr(counts, name) for column, name in COUNTS.items()}
        found |= dict(zip(DERIVED, derived, strict=True)) | self.search | self.decoding
        found |= {"batch_frames": self.batch_frames, "failed_batch": self.failed_batch, "settings": self.settings}
        found |= {"offered_load": self.offered_load, "ebn0_db": self.spent_ebn0_db, "code": self.code or None}
        found |= self.sums.fields(counts) if self.sums else {"delay_ms": self.delay_ms[0]}
        if self.pairing:
            found |= asdict(self.pairing) | dict(zip(_DIFFERENCE, self.pairing.difference(counts), strict=True))
        found |= {"plot": self.plot or None, "format": FORMAT, "hash": self.hash}
        return {name: found.get(name) for name in columns_for("receiver" in self.labels, searched)}
