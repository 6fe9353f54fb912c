"""10,000 frames of `unslotted` through `shofa run`: memory is flat, and false phones are rare."""

from measuring import Row, show
from soak import watched


def measure() -> list[Row]:
    _, summary, memory = watched(10_000, "unslotted", "--seed", "2027")
    sent, false = summary["sent"], summary["false"]
    return [
        memory,
        ("lost", f"{summary['lost']:,} of {sent:,}", "0.003", summary["loss_rate"] <= 0.003),
        ("false phones", f"{false} in {sent:,}", "2 in a million", false <= 2e-6 * sent),
    ]


if __name__ == "__main__":
    show(measure())
