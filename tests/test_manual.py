"""The README and the manual are true: their snippets run, and their links lead somewhere.

A page runs from top to bottom in a scratch folder with `examples/` and `artifacts/paper.h5`.
Its Python blocks share a namespace. A TOML block that starts `# NAME.toml` is saved under that name.
"""

import os
import re
import shutil
import subprocess
import sysconfig
import textwrap
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(.*)\n((?s:.*?))^ *```$", re.MULTILINE)
NOT_RUN = ("text", "json", "ini", "bibtex")

# Lines that set up an environment. tests/test_install.py and CI cover them.
SET_UP = re.compile(
    r"^(make|git clone|cd|(python3? -m )?pip install|python3? -m venv|(source|\.) \S*activate)\b(.*\\\n)*.*",
    re.MULTILINE,
)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(path):
    return path.read_text(encoding="utf-8")


@each_page
def test_the_snippets_run(page, paper_artifact, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "artifacts").mkdir()
    shutil.copy(paper_artifact, tmp_path / "artifacts" / "paper.h5")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)

    text, namespace = read(page), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, code = block[1], textwrap.dedent(block[2]).replace(".venv/bin/", "")
        line = text.count("\n", 0, block.start(2))
        if language == "python":
            exec(compile("\n" * line + code, page, "exec"), namespace)
        elif language == "sh":
            script = ["bash", "-e", "-o", "pipefail", "-c", SET_UP.sub("", code)]
            run = subprocess.run(script, input="", capture_output=True, text=True, timeout=600)
            assert run.returncode == 0, f"{page.name}, line {line}:\n{code}\n{run.stderr}"
        elif language == "toml":
            tomllib.loads(code)
            if name := re.match(r"# ([\w-]+\.toml)\n", code):
                Path(name[1]).write_text(code, encoding="utf-8")
        else:
            assert language in NOT_RUN, f"{page.name}, line {line}: mark the block sh, python, toml or text"


@each_page
def test_the_make_targets_exist(page):
    targets = re.findall(r"^([\w-]+):", read(ROOT / "Makefile"), re.MULTILINE)
    text = read(page)
    shell = "\n".join(code for language, code in BLOCK.findall(text) if language == "sh")
    named = re.findall(r"`make ([a-z-]+)", text) + re.findall(r"(?:^|&& )make ([a-z-]+)", shell, re.MULTILINE)
    assert set(named) <= set(targets)


@each_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", read(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", read(target)), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]
