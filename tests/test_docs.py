"""The docs' code runs: `sh` and `python` blocks as they stand. `console` blocks need a radio or never end."""

import re
import shlex

import pytest
import typer
from driving.commands import ROOT
from promises.pages import GUIDES, blocks_in, follow
from promises.surface import scenario_keys

from shofa.cli.app import app

PAGES = {str(path.relative_to(ROOT)): path for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))}
# The guides have tests of their own.
WITH_CODE = [page for page, path in PAGES.items() if path.parent != GUIDES and blocks_in(path, "(?:sh|python)")]
COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("page", WITH_CODE)
def test_a_pages_code_runs(page, tmp_path):
    follow(PAGES[page], tmp_path)


@pytest.mark.parametrize("page", PAGES)
def test_commands_that_cannot_run_here_parse_and_links_lead_somewhere(page):
    for code in blocks_in(PAGES[page], "console"):
        for words in re.findall(r"(?:^|\| )shofa ([^|#\n]*)", code.replace("\\\n", ""), re.M):
            name, *arguments = shlex.split(words)
            assert COMMANDS[name].make_context(name, arguments).params is not None
    for target, _, anchor in re.findall(r"\]\((?!http)([^)#]*)(#([^)]*))?\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_key_flag_and_page_is_documented():
    text = "".join(path.read_text() for path in PAGES.values())
    assert [key for key in scenario_keys() if not re.search(rf"[`.]{key.split(' = ')[0].split('.')[-1]}\b", text)] == []
    flags = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts}
    assert [flag for flag in flags if flag.startswith("--") and flag not in text] == []
    assert [page for page in PAGES if page not in PAGES["README.md"].read_text()] == ["README.md"]
