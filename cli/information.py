"""Commands that only read or report: `score`, `scenarios`, `doctor`; and `keys`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from .. import InputError
from .options import Force, Json
from .terminal import say, show_summary


def score(
    truth: Annotated[Path, typer.Argument(help="From the --truth of `shofa simulate` or `transmit`.")],
    results: Annotated[Path, typer.Argument(help="From `shofa decode --out`.")],
    overlap: Annotated[bool, typer.Option("--overlap", help="Score only the time that the receiver listened.")] = False,
    as_json: Json = False,
) -> None:
    """Compare two files of frame lines, and print the summary."""
    from ..runner.scoring.files import score_files

    show_summary(score_files(truth, results, overlap), as_json)


def scenarios(name: Annotated[str | None, typer.Argument(help="The one to print.")] = None) -> None:
    """List the bundled scenarios and studies, or print one to start your own from."""
    from ..scenarios.loading import bundled, bundled_studies
    from ..transports.parameters import suggest

    texts = {key: path.read_text(encoding="utf-8") for key, path in (bundled() | bundled_studies()).items()}
    if name is None:
        for key, text in texts.items():
            print(f"{key:<14}{text.splitlines()[0].removeprefix('# ')}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"there is no bundled scenario {name}; {suggest(name, list(texts))}")


def doctor(as_json: Json = False) -> None:
    """Report the radios, libraries and kernel cache found, and how to install what is not."""
    from ..transports.devices.doctor import findings

    found = findings()
    if as_json:
        print(json.dumps([asdict(finding) for finding in found]))
        return
    width = max(len(finding.name) for finding in found)
    for finding in found:
        print(f"{'found  ' if finding.found else 'missing'}  {finding.name:<{width}}  {finding.detail}")
        if not finding.found:
            print(f"{'':<{width + 11}}to get it: {finding.install}")


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR")], force: Force = False) -> None:
    """Make the CURVE keys that --keys takes."""
    from ..transports.stream.sockets import make_keys

    make_keys(folder, force)
    say(f"wrote keys to {folder}; copy that folder to the other host, and give both sides --keys")
