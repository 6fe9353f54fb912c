"""The list of findings. A fault that goes on extends its finding, and one that comes back gets another."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from ...schemes.clues import Clue
from .finding import Finding

log = logging.getLogger(__name__)

# With more than this, a fault that comes back extends its last finding.
MOST_FINDINGS = 64

Span = tuple[float, float]
_Key = tuple[str, str]


class Ledger:
    """One thread writes it, and any may read `findings`."""

    def __init__(self, rate_option: str = "--rate ") -> None:
        """Advice names the sample rate as the user gives it."""
        self._rate_option = rate_option
        self.findings: tuple[Finding, ...] = ()
        self._latest: dict[_Key, int] = {}  # each fault's place among the findings
        self._holding: dict[str, set[_Key]] = {}  # by judge

    def enter(self, judge: str, clues: Iterable[tuple[Clue, Span]], pause_s: float = 0.0) -> None:
        """What one of several judges now finds, in place of what it found before. Each fault is warned of once.

        A fault that is back within `pause_s` counts as having gone on.
        """
        spans = {(clue.kind, clue.topic): (clue, span) for clue, span in clues}
        if not spans and not self._holding.get(judge):
            return
        findings = list(self.findings)
        for key, (clue, span) in spans.items():
            start_s, end_s = round(max(span[0], 0.0), 6), round(span[1], 6)
            last = findings[self._latest[key]] if key in self._latest else None
            if last and (last.ongoing or start_s <= last.end_s + pause_s or len(findings) >= MOST_FINDINGS):
                wider = replace(last, start_s=min(last.start_s, start_s), end_s=max(last.end_s, end_s))
                findings[self._latest[key]] = wider
                continue
            self._latest[key] = len(findings)
            advice = clue.advice.replace("--rate ", self._rate_option).replace("--rate", self._rate_option[:-1])
            findings.append(
                Finding(kind=clue.kind, measured=clue.measured, advice=advice, start_s=start_s, end_s=end_s)
            )
            if last is None:
                log.warning("%s", findings[-1])
        self._holding[judge] = set(spans)
        held = {self._latest[key] for keys in self._holding.values() for key in keys}
        self.findings = tuple(replace(finding, ongoing=place in held) for place, finding in enumerate(findings))
