"""A health finding, as users get it."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Finding:
    """Something that costs packets, found without the truth. docs/reference/health.md lists the kinds.

    >>> print(Finding(kind="clipping", measured="20% are clipped", advice="lower the gain", start_s=0, end_s=1))
    20% are clipped; lower the gain
    """

    kind: str
    measured: str  # what was seen, when the finding was first made
    advice: str  # what to do
    start_s: float  # the time that it concerns, in seconds from the source's sample 0
    end_s: float
    ongoing: bool = True  # whether it still held when the link was last judged

    def __str__(self) -> str:
        return f"{self.measured}; {self.advice}"
