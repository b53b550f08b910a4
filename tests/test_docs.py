"""The manual's code blocks work: each page's run in order, in a folder of their own.

`sh` blocks run in bash and `python` blocks in one namespace. `toml` blocks are parsed, and loaded
if they are whole cases. A block that begins with `# NAME.toml` or `# NAME.py` is saved under that
name. Blocks in any other language, such as `bash` or `text`, are not run.
"""

import os
import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

from launch import ROOT, environment, finish
from mpi_tdse.case import load_case
from mpi_tdse.errors import InputError

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
LONG = ("tutorial", "pictures", "accuracy", "command-line", "file-format")
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def blocks_of(text):
    found = [(language, textwrap.dedent(code)) for _, language, code in BLOCK.findall(text)]
    return [(language, code) for language, code in found if language in ("sh", "python", "toml")]


def run_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    process = subprocess.Popen(
        ["bash", "-euo", "pipefail", "-c", code],
        env=environment({"PATH": path}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    done = finish(process, timeout=240)
    assert done.returncode == 0, f"{code}\n{done.stdout}"


def follow(text):
    """Does what a page says, in the working directory."""
    blocks, namespace = blocks_of(text), {"__name__": "__main__"}
    commands = "".join(code for language, code in blocks if language == "sh")
    for language, code in blocks:
        named = re.match(r"# (\S+\.(?:toml|py))\n", code)
        path = Path(named[1] if named else "unnamed.toml")
        if named or language == "toml":
            path.write_text(code, encoding="utf-8")
        if language == "sh":
            run_shell(code)
        elif language == "python" and not (named and path.name in commands):
            exec(compile(code, "<the page's block>", "exec"), namespace)
        elif language == "toml" and {"grid", "equation"} <= tomllib.loads(code).keys():
            load_case(path)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A working directory with a clone's tools, except those that would run this test again."""
    (tmp_path / "tools").mkdir()
    for tool in (ROOT / "tools").iterdir():
        if not tool.name.startswith("test"):
            (tmp_path / "tools" / tool.name).symlink_to(tool)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.stem in LONG))
        for page in PAGES
        if blocks_of(page.read_text("utf-8"))
    ],
)
def test_the_page_can_be_followed(page, clone):
    follow(page.read_text("utf-8"))


@pytest.mark.parametrize(
    ("language", "code", "error"),
    [
        ("sh", "false\ntrue", AssertionError),
        ("python", "1 / 0", ZeroDivisionError),
        ("toml", "steps = ", tomllib.TOMLDecodeError),
        ("toml", "[grid]\n[equation]\npotentail = 1", InputError),
    ],
)
def test_a_broken_block_is_caught(clone, language, code, error):
    with pytest.raises(error):
        follow(f"```{language}\n{code}\n```\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    targets = re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
