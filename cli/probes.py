"""`shofa probes`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import InputError
from .options import Force, Json, ScenarioName, Sets, load_scenario
from .terminal import say


def probes(
    scenario: ScenarioName = "backhaul",
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the plan: probe, step, node.")] = None,
    delays: Annotated[Path | None, typer.Option(metavar="CSV", help="Decode measured delays: probe, delay_ms.")] = None,
    sets: Sets = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Export a network's probe plan, or find its congestion from measured delays."""
    if (out is None) == (delays is None):
        raise InputError("give either --out, to write the probe plan, or --delays, to decode what it measured")
    from ..decoder.core.outcome import rows_of
    from ..scenarios.probes import read_delays_ms, write_plan
    from ..schemes.tomography.scheme import TomographyScheme
    from ..schemes.tomography.settings import TomographyAir
    from .files import guarded_files

    loaded = load_scenario(scenario, sets)
    if not isinstance(loaded.air, TomographyAir):
        raise InputError(f'air.scheme is "{loaded.air.scheme}", but only "tomography" has probes')
    scheme = TomographyScheme(loaded.air, loaded.radio)
    design = scheme.design
    if out:
        with guarded_files(scenario, [loaded], {"--out": out}):
            write_plan(out, design.probes, force)
        hops = sum(len(probe) - 1 for probe in design.probes)
        say(f"wrote {design.rows:,} probes of {hops:,} hops in all; probing each {loaded.air.mode} takes {design.n:,}")
        if as_json:
            print(json.dumps({"version": 1, "probes": design.rows, "hops": hops}))
    elif delays:
        outcome = scheme.decode(read_delays_ms(delays, design.rows))
        if not outcome.more["complete"]:
            say("warning: the delays are not fully explained; check air.base_delay_ms, air.tolerance_ms, air.capacity")
        congested = rows_of(outcome.phones)
        if as_json:
            print(json.dumps({"version": 1, "complete": outcome.more["complete"], "congested": congested}))
        else:
            text = "\n".join(map(_line_of, congested)) or "no congestion found"
            encoding = sys.stdout.encoding or "utf-8"
            print(text.encode(encoding, "backslashreplace").decode(encoding))


def _line_of(entry: dict[str, Any]) -> str:
    # Quoted, so that a name from a file cannot steer the terminal.
    where = " - ".join(map(repr, entry.get("link") or [entry["node"]]))
    return f"{where}: {entry['value']:+.6g} ms" + ("" if entry.get("isolated", True) else " (not isolated)")
