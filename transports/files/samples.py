"""From where a file's samples lie to blocks: their format, rate and centre, and who says so."""

import itertools
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ... import InputError
from ..antennas import MAX_CHANNELS, bare_channels, pick_channels
from ..base import Block, Description
from ..formats import SampleFormat, parse_format
from .containers.base import Contents, Item, Part, Request, check_channels
from .hints.guessing import ROW_BYTES, gather, guess_format, with_true_signedness
from .hints.names import MAX_HZ, Hints, hints_from_name
from .hints.side_files import hints_from_file, side_file_hints
from .regions import Interleaving, Region, warn_of_cut

log = logging.getLogger(__name__)

_HEADER, _NAME = "from its header", "from its name"
_WAY_OUT = "give --format, and ?skip=BYTES if it has a header"
_TRIAL_BYTES = 16 << 20


def read_samples(item: Item, contents: Contents, request: Request) -> Iterator[Block]:
    name, options, claims = item.region.name, request.options, _claims(item, contents, request)
    is_bare = contents.channels is None
    # What stands beside a file cannot overrule its header on how its samples are laid out.
    layout_claims = claims if is_bare else claims[:2]
    if not options.format:
        _refuse_other_form(name, *_first(layout_claims, "other_form"))
    _refuse_two_rates(name, claims)
    channels, picked = _channels(name, contents, _first(layout_claims, "channels"), request)
    rate_hz, rate_origin = _first(claims, "rate_hz")
    description = Description(
        sample_rate_hz=rate_hz,
        antennas=options.antennas,
        center_hz=_first(claims, "center_hz")[0],
        start_time=_first(claims[::-1], "start_time")[0],  # a name's time is UTC, which a header's may not be
    )
    parts = (part for part in contents.parts if part.region.size or part.lost_samples)
    first = next(parts, None)
    if first and is_bare and "skip" not in request.parameters:
        first = Part(first.region.part(_first(claims, "header_bytes")[0] or 0))

    def layout_of(sample_format: SampleFormat) -> Interleaving:
        return replace(Interleaving.of(sample_format), channels=channels, picked=picked)

    def shows_signal(sample_format: SampleFormat, stretch: Region) -> bool:
        arrays = list(layout_of(sample_format).arrays(stretch, bytearray()))
        return bool(arrays and request.shows_signal and request.shows_signal(np.hstack(arrays), description))

    stated, origin = _first(claims, "format")
    if first and not options.format:
        claimed = parse_format(stated) if stated else None
        if claimed and is_bare and claimed.part_bytes > 1:
            claimed = replace(claimed, byte_order=_first(claims, "byte_order")[0] or claimed.byte_order)
        sample_format, origin = _judged_format(first.region, claimed, origin, channels, shows_signal)
    elif contents.arrays and not first:
        sample_format, origin = parse_format(contents.hints.format or "cf32"), _HEADER
        if options.format and parse_format(options.format) != sample_format:
            log.warning("%s is read as %s, the type of its variable, whatever --format says", name, sample_format.name)
    else:
        sample_format = parse_format(stated or "cf32")
    if first and is_bare and (samples := _first(claims, "samples")[0]):
        first = Part(_stated_part(first.region, samples * channels * sample_format.sample_bytes))
    if not (options.format and options.rate_hz):
        unstated = "the scenario's rate (shofa found none in its name, its header or a file beside it)"
        log.info(
            "reading %s as %s (%s) at %s; --format and --rate override",
            *(name, sample_format.name, origin, f"{rate_hz:,.0f} S/s ({rate_origin})" if rate_hz else unstated),
        )
    description = replace(description, full_scale=sample_format.full_scale)
    if contents.arrays:
        return _numbered(contents.arrays(picked, sample_format), 0, description)
    all_parts = itertools.chain([first] if first else [], parts)
    return _blocks(name, all_parts, layout_of(sample_format), description, options.rate_hz)


def _claims(item: Item, contents: Contents, request: Request) -> list[tuple[Hints, str]]:
    """Who says what, the most trusted first."""
    given = Hints(request.options.format, request.options.rate_hz, request.parameters.number("center", 1, MAX_HZ))
    claims = [(given, "as given"), (contents.hints, _HEADER)]
    for each in item.lineage:
        if each.side_file and (side_file := each.open_beside(each.side_file)):
            claims.append((hints_from_file(side_file), f"from {each.side_file}"))
        named = hints_from_name(each.file_name)
        claims.append((Hints(named.format), _NAME))
        claims += [(hints, f"from {name}") for hints, name in side_file_hints(each.file_name, each.open_beside)]
        claims += [(named, _NAME), (each.hints, "from what it is packed in")]
    return claims


def _refuse_other_form(name: str, form: str | None, origin: str) -> None:
    if form:
        raise InputError(
            f"{name} holds {form} ({origin}), which shofa does not read; "
            "save it as I and Q, or give --format if it is that already"
        )


def _refuse_two_rates(name: str, claims: list[tuple[Hints, str]]) -> None:
    hints, origin = next(((hints, origin) for hints, origin in claims if hints.rate_hz), claims[0])
    if hints.rival_rate_hz:
        raise InputError(
            f"{name} has two rates, {hints.rate_hz:,.0f} and {hints.rival_rate_hz:,.0f} S/s ({origin}); "
            "give the right one by --rate"
        )


def _stated_part(region: Region, stated_bytes: int) -> Region:
    if region.size < stated_bytes:
        log.warning("%s was cut: %d bytes of samples are stated, but it has %d", region.name, stated_bytes, region.size)
    return region.part(0, stated_bytes)


def _first(claims: list[tuple[Hints, str]], field: str) -> tuple[Any, str]:
    return next(((value, origin) for hints, origin in claims if (value := getattr(hints, field))), (None, "assumed"))


def _channels(name: str, contents: Contents, stated: tuple[Any, str], request: Request) -> tuple[int, range]:
    """How many channels the file has, and which to read."""
    parameters, wanted, channels = request.parameters, request.options.antennas, contents.channels
    if channels is None and "channels" not in parameters:
        channels, origin = stated
        if channels and channels > MAX_CHANNELS:
            raise InputError(
                f"{name} has {channels:,} channels ({origin}), and the limit is {MAX_CHANNELS:,}; ?channels=N overrides"
            )
    if channels is None:
        return bare_channels(name, parameters, wanted)
    check_channels(name, channels, parameters)
    return channels, pick_channels(name, channels, parameters.index("channel"), wanted)


def _judged_format(
    region: Region,
    claimed: SampleFormat | None,
    origin: str,
    channels: int,
    shows_signal: Callable[[SampleFormat, Region], bool],
) -> tuple[SampleFormat, str]:
    """The stated format unless the samples contradict it, and how it is known."""
    if claimed and claimed.kind == "f" and (origin == _HEADER or region.store.is_pipe):
        return claimed, origin
    evidence = gather(region)
    start = evidence.first_byte - evidence.first_byte % (ROW_BYTES * channels)
    middle = (start + region.size) // 2 // (ROW_BYTES * channels) * ROW_BYTES * channels
    places = [start, middle] if region.is_sized and middle > start + _TRIAL_BYTES // 2 else [start]

    def showing(formats: list[SampleFormat]) -> SampleFormat | None:
        trials = itertools.product(places, formats)
        return next((each for at, each in trials if shows_signal(each, region.part(at, _TRIAL_BYTES))), None)

    if claimed is None:
        guess = guess_format(evidence, channels)
        if guess.is_sure:
            return guess.likely[0], "guessed from its contents"
        if evidence.windows.size and (shown := showing(guess.likely)):
            return shown, "the format that shows the signal"
        others = " or ".join(each.name for each in guess.likely[1:3]) or "anything, as it begins with silence"
        log.warning("the format of %s is unsure: it may also be %s; %s", region.name, others, _WAY_OUT)
        return guess.likely[0], "an unsure guess"
    if origin != _HEADER and (guess := guess_format(evidence, channels)).is_sure:
        other = guess.likely[0]
        if _layout_key(other) != _layout_key(claimed):
            is_plain = other.kind == "f" and claimed.kind != "f"
            if is_plain or showing([claimed, other]) == other:
                log.warning(
                    "%s is marked as %s, but holds %s; --format overrides", region.name, claimed.name, other.name
                )
                return other, "from its contents"
            log.info("%s is marked as %s, but looks more like %s", region.name, claimed.name, other.name)
    corrected = with_true_signedness(region.name, evidence, claimed, channels)
    return corrected, origin if corrected == claimed else "from its contents"


def _layout_key(sample_format: SampleFormat) -> tuple[bool, int, str]:
    """All but the signedness and the scale."""
    return sample_format.kind == "f", sample_format.part_bytes, sample_format.byte_order


def _blocks(
    name: str, parts: Iterator[Part], layout: Interleaving, description: Description, given_rate_hz: float | None
) -> Iterator[Block]:
    start, carried = 0, bytearray()
    for part in parts:
        rate_hz = given_rate_hz or part.rate_hz or description.sample_rate_hz
        center_hz = part.center_hz or description.center_hz
        if (rate_hz, center_hz) != (description.sample_rate_hz, description.center_hz):
            description = replace(description, sample_rate_hz=rate_hz, center_hz=center_hz)
        start += part.lost_samples
        for block in _numbered(layout.arrays(part.region, carried), start, description):
            start = block.start + block.samples.shape[-1]
            yield block
    if carried:
        warn_of_cut(name, len(carried))


def _numbered(arrays: Iterator[Any], start: int, description: Description) -> Iterator[Block]:
    for samples in arrays:
        yield Block(samples, start, description)
        start += samples.shape[-1]
