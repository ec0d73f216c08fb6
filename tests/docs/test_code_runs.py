"""The Python blocks of the README and of every page, and the quick scripts, run as a reader would run them.

A page's blocks run in order, as one script. A block fenced as `py` rather than `python` is only compiled.
"""

import re
import runpy
import sys
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from pomprs.datasets import _files

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_SCRIPTS = {"dacca_search.py", "demo.py", "ricker_synthetic.py"}
SCRIPTS = [path for path in sorted((ROOT / "examples").glob("*.py")) if path.name not in SLOW_SCRIPTS]


def code_of(page, language):
    """The page's blocks in one language, each on the lines that it has in the page."""
    text, code = page.read_text(encoding="utf-8"), ""
    for block in re.finditer(rf"^( *)```{language}(?: .*)?\n((?s:.*?))^\1```$", text, flags=re.MULTILINE):
        code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n")) + textwrap.dedent(block[2])
    return code


def each(paths):
    return [pytest.param(path, id=path.relative_to(ROOT).as_posix()) for path in paths]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script in an empty folder, and draw the figures that it leaves open."""

    def skip_download(name, *_):
        pytest.skip(f"needs {name} in POMPRS_DATA_DIR")

    def run_script(script):
        monkeypatch.setattr(sys, "argv", [str(script)])
        runpy.run_path(str(script), run_name="__main__")
        for number in plt.get_fignums():
            plt.figure(number).draw_without_rendering()

    monkeypatch.setattr(_files, "_download", skip_download)
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    yield run_script
    plt.close("all")


@pytest.mark.parametrize("page", each(page for page in PAGES if code_of(page, "python")))
def test_page_runs(page, run, tmp_path):
    script = tmp_path / f"page_{page.stem}.py"
    script.write_text(code_of(page, "python"), encoding="utf-8")
    run(script)


@pytest.mark.parametrize("page", each(page for page in PAGES if code_of(page, "py")))
def test_long_blocks_compile(page):
    compile(code_of(page, "py"), str(page), "exec")


@pytest.mark.filterwarnings("default::pomprs.PompWarning")  # The case studies show ridges and open intervals.
@pytest.mark.parametrize("script", each(SCRIPTS))
def test_script_runs(script, run):
    run(script)


def test_blocks_keep_their_lines(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("text\n```python\na = 1\n```\n```r\nb <- 2\n```\n- item\n\n  ```python\n  c = 3\n  ```\n")
    assert code_of(page, "python").splitlines() == ["", "", "a = 1", *[""] * 7, "c = 3"]
