"""The gains that an RTL-SDR's tuner has. It ignores or rounds any other, and says nothing."""

_R82XX = (0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364, 372, 386, 402)
_R82XX += (421, 434, 439, 445, 480, 496)
_FC0013 = (-99, -73, -65, -63, -60, -58, -54, 58, 61, 63, 65, 67, 68, 70, 71, 179, 181, 182, 184, 186, 188, 191, 197)
_TENTHS_OF_DB = {
    "E4000": (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420),
    "FC0012": (-99, -40, 71, 179, 192),
    "FC0013": _FC0013,
    "FC2580": (0,),
    "R820T": _R82XX,
    "R828D": _R82XX,
}
TUNERS_BY_NUMBER = dict(enumerate(_TENTHS_OF_DB, 1))  # as librtlsdr numbers them


def nearest_gain_db(tuner: str, wanted_db: float, whole_db: bool = False) -> float:
    """What is wanted, if the tuner is unknown.

    >>> nearest_gain_db("E4000", 30)
    29.0
    """
    offered_db = [tenths / 10 for tenths in _TENTHS_OF_DB.get(tuner, ()) if not (whole_db and tenths % 10)]
    return min(offered_db, key=lambda gain_db: abs(gain_db - wanted_db), default=wanted_db)
