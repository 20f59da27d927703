"""Run the examples of the README and of every page of the manual.

A page's blocks run in order, in a new folder that holds a copy of examples/:

- `console`: each line that starts with `$ ` is run by bash, and must succeed. With `checked`,
  each line of output shown must also appear, in order; `...` stands for any text.
- `python`: run in one namespace for the page, unless it is marked `notest`.
- any block with `title="NAME"` is written to that file.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```([^\n]*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:[^\n]*\\\n)*[^\n]*)\n", re.MULTILINE)


def run_console(text, is_checked):
    _, *parts = COMMAND.split(text)
    for command, shown in zip(parts[::2], parts[1::2], strict=True):
        result = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )
        assert result.returncode == 0, f"$ {command}\n{result.stdout}"
        lines = iter(result.stdout.splitlines())
        for line in filter(str.strip, shown.splitlines() if is_checked else ()):
            pattern = ".*".join(map(re.escape, squeezed(line).split("...")))
            is_found = pattern == ".*" or any(re.fullmatch(pattern, squeezed(one)) for one in lines)
            assert is_found, f"$ {command}\ndoes not print\n{line}\nbut\n{result.stdout}"


def squeezed(line):
    return " ".join(line.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=lambda *_: ["node_modules"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for name in [name for name in os.environ if name.startswith("REPHASE_")]:
        monkeypatch.delenv(name)
    namespace = {"__name__": "__main__"}
    for indent, fence, body in BLOCK.findall(page.read_text()):
        text, (language, *marks) = re.sub(f"(?m)^{indent}", "", body), fence.split() or [""]
        if title := re.search(r'title="([^"]+)"', fence):
            Path(title[1]).write_text(text)
        elif language == "console":
            run_console(text, is_checked="checked" in marks)
        elif language == "python" and "notest" not in marks:
            exec(compile(text, page.name, "exec"), namespace)


def test_output_that_differs_is_noticed():
    run_console("$ echo one  two\none ...\n", is_checked=True)
    with pytest.raises(AssertionError, match="does not print"):
        run_console("$ echo one two\none three\n", is_checked=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
            assert anchor in slugs, f"{path}#{anchor}"
