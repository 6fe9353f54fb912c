"""A scheme whose frame has more measurements than there are ids says so once, and in a scenario's terms."""

import logging
import re
import warnings

log = logging.getLogger(__name__)

# The designs' own warning names a line of code, and schemes make a design for each frame.
warnings.filterwarnings("ignore", "this design has", module=rf"{re.escape(str(__package__))}\..*")


def warn_of_size(measurements: int, ids: int, measurement: str = "slot", sender: str = "id") -> None:
    if measurements > ids:
        sizes = f"{measurements:,} {measurement}s for {ids:,} {sender}s"
        log.warning("a frame has %s, so a %s for each %s would be cheaper", sizes, measurement, sender)
