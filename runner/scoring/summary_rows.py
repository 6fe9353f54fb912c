"""A summary in words, for the terminal and for notebooks."""

from typing import Any

_CAUSES = {
    "weak": "too weak",
    "pilot_shared": "pilot shared",
    "buried": "buried",
    "missed": "frame missed",
    "other": "other",
}
_NAMED_DEVICES = 3


def rows_of(summary: Any) -> list[tuple[str, str, str]]:
    """Each figure of a `Summary` that is worth showing: its name, its value and a note."""
    interval, energy_j = summary.loss_interval, summary.energy_per_delivered_j
    counts = {cause: count for cause, count in (summary.causes or {}).items() if count}
    causes = (
        "" if set(counts) == {"other"} else ", ".join(f"{count:,} {_CAUSES[cause]}" for cause, count in counts.items())
    )
    percentiles = "".join(f"; {percent}%: {ms:,.0f}" for percent, ms in (summary.delay_percentiles_ms or {}).items())
    retried = (summary.attempts or 1) > 1 or summary.pending
    rows = [
        ("frames", summary.frames, ",", ""),
        ("idle air skipped", summary.skipped_s or None, ",.1f", "s; false packets in it go uncounted"),
        ("sent", summary.sent, ",", ""),
        ("decoded", summary.decoded, ",", ""),
        ("lost", summary.lost, ",", causes),
        ("false", summary.false, ",", ""),
        (
            "pending",
            summary.pending if retried else None,
            ",",
            "still to be sent, or sent again; neither sent nor lost",
        ),
        ("loss rate", summary.loss_rate, ".3g", f"95%: {interval[0]:.2g} to {interval[1]:.2g}" if interval else ""),
        ("unresolved slots", summary.unresolved_slots if summary.sent is None else None, ",", ""),
        ("phones per slot", summary.phones_per_slot, ".3g", "decoded"),
        ("decoding delay", summary.delay_ms, ",.1f", f"ms of air time, mean{percentiles}"),
        ("attempts", summary.attempts if retried else None, ".2f", "per packet"),
        ("energy", energy_j and 1e3 * energy_j, ",.4g", "mJ radiated for each delivered packet"),
        ("age of information", summary.age_of_information_s, ",.2f", "s, mean over devices and time"),
        ("worst-served tenth", summary.worst_tenth_delivered, ".1%", _worst_note(summary)),
        ("value error", summary.value_error, ".2g", "relative l1"),
        ("Eb/N0", summary.ebn0_db, ".2f", f"dB at unit gain, in frames of {summary.frame_symbols or 0:,} symbols"),
        ("frames missed", summary.frames_missed or None, ",", "no beacon, or samples lost"),
        ("frames dropped", summary.frames_dropped or None, ",", "the decoder was behind"),
        ("gaps", summary.gaps or None, ",", ""),
        ("messages skipped", summary.skipped_messages or None, ",", ""),
        ("speed", summary.realtime_factor, ",.2f", "times real time"),
    ]
    return [(name, format(value, style), note) for name, value, style, note in rows if value is not None]


def _worst_note(summary: Any) -> str:
    named = (summary.worst_devices or ())[:_NAMED_DEVICES]
    return "of their packets delivered" + "; worst ids: " * bool(named) + ", ".join(str(each["id"]) for each in named)
