"""What the published messages hold. docs/reference/publishing.md is their reference."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...decoder.core.outcome import Outcome, listed, rows_of
from ...radio.waveform_front_ends import BeaconFrontEnd, WaveformFrontEnd
from ...scenarios.model import public_settings
from ..lines import Line
from ..scoring.losses import Losses, lost_truth
from .intake import Intake
from .runs import Run
from .spectrum import level_db, spectra_of

_CONSTELLATION_POINTS = 256
# The windows are shared among the antennas.
_SPECTRUM_BINS, _SPECTRUM_WINDOWS = 256, 32


@dataclass(frozen=True, eq=False)
class Reported:
    """A frame as the decoder and the scorer left it. Nothing is made of it until someone is to get it."""

    run: Run
    line: Line
    outcome: Outcome
    losses: Sequence[Losses]

    @property
    def phones(self) -> int:
        return len(self.line["phones"]) + len(self.line.get("lost_phones", ()))

    def fields(self) -> Line:
        outcome, fields = self.outcome, dict(self.line)
        if outcome.slot_states is not None:
            fields["slot_states"] = (outcome.slot_states + ord("0")).astype(np.uint8).tobytes().decode()
        if outcome.replicas is not None:
            fields["replicas"] = outcome.replicas.tolist()
        if outcome.combined:
            pairs = [(sender, slot) for sender, slots in outcome.combined.items() for slot in slots]
            fields["combined"] = dict(zip(("sender", "slot"), map(list, zip(*pairs, strict=True)), strict=True))
        if outcome.bursts is not None:
            fields["bursts"] = {name: listed(column) for name, column in outcome.bursts.items()}
        if outcome.constellation is not None:
            points = outcome.constellation[:_CONSTELLATION_POINTS].astype(np.complex128)
            fields["constellation"] = np.round(points.view(np.float64).reshape(-1, 2), 2).tolist()
        if self.losses:
            fields["lost_truth"] = named_losses(self.run, self.losses)
        return fields


def named_losses(run: Run, losses: Sequence[Losses]) -> Line:
    lost = lost_truth(losses)
    ids = [phone["id"] for phone in lost["phones"]]
    names = rows_of({"id": ids, **run.scheme.names_of(ids)})
    return lost | {"phones": [phone | name for phone, name in zip(lost["phones"], names, strict=True)]}


def run_fields(run: Run, fixed_load: bool) -> Line:
    """The part of a status that lasts as long as the run."""
    scheme, description = run.scheme, run.description
    heeded = {"traffic.phones": not fixed_load, "channel.snr_db": scheme.air.heeds("channel.snr_db")}
    return scheme.status_fields() | {
        "run": run.id,
        "settings": public_settings(scheme.air, scheme.radio),
        "frame_s": scheme.frame_s,
        "sample_rate_hz": run.rate_hz,
        "center_hz": description.center_hz,
        "return_address": description.return_address,
        "adjustable": [key for key, acts in heeded.items() if acts],
    }


def signal_fields(intake: Intake) -> Line:
    """The part of a status that tells of the latest samples."""
    numbering = intake.numbering
    front_end = numbering and numbering.run.front_end
    fields: Line = {"beacon": isinstance(front_end, BeaconFrontEnd)} if front_end else {}
    if numbering and (meter := numbering.witness.meter):
        fields["antennas"] = meter.status_fields()
    if isinstance(front_end, WaveformFrontEnd):
        level = front_end.level
        fields |= {"level_db": level_db(level.power), "clipped": level.clipped, "spectrum_db": _spectrum_db(intake)}
    return fields


def _spectrum_db(intake: Intake) -> list[float] | None:
    """At the mean antenna."""
    samples = np.atleast_2d(intake.latest)
    spectra = spectra_of(samples, _SPECTRUM_BINS, max(_SPECTRUM_WINDOWS // len(samples), 4))
    return None if spectra is None else np.round(10 * np.log10(spectra.mean(axis=0) + 1e-30), 1).tolist()
