"""GNU Radio's ZeroMQ stream blocks: `gnuradio://HOST:PORT?socket=sub&tags=1`.

As in GNU Radio, the sender binds and the receiver connects. `socket` names our end.
Several antennas are the elements of a vector, and the stream's indices and requests count vectors.
"""

from ..base import MAX_ANTENNAS as MAX_ANTENNAS
from ..base import Description, Options, Sink, Source
from ..formats import require_iq
from .gnuradio_link import parse_link
from .gnuradio_sink import GnuRadioSink
from .gnuradio_source import GnuRadioSource


def open_source(address: str, options: Options) -> Source:
    return GnuRadioSource(parse_link(address, receiving=True), options)


def open_sink(address: str, description: Description, options: Options) -> Sink:
    require_iq(address, description)
    return GnuRadioSink(parse_link(address, receiving=False), description, options)
