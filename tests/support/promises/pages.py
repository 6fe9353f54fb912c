"""The code in the manual's pages. `sh` and `python` blocks run as they stand; `console` blocks cannot."""

import os
import re
import subprocess
import sys
from pathlib import Path

from driving.commands import ROOT, TIMEOUT_S

GUIDES = ROOT / "docs" / "guides"
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
# These need something to talk to, and have tests of their own.
_EXAMPLES = [path.read_text() for path in (ROOT / "scenarios" / "examples").glob("*.py")]


def blocks_in(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", page.read_text(), re.M | re.S)


def follow(page, folder, then="", timeout_s=TIMEOUT_S):
    """Run a page's Python as one script that ends with `then`, and then each shell block. Return what each printed."""
    python = [code for code in blocks_in(page, "python") if not any(code in each for each in _EXAMPLES)]
    commands = [[sys.executable, "-c", "\n".join([*python, then])]] if python else []
    commands += [["bash", "-euo", "pipefail", "-c", code] for code in blocks_in(page, "sh")]
    printed, environment = [], os.environ | {"PATH": PATH}
    for command in commands:
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=timeout_s)
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
        printed.append(done.stdout)
    return printed
