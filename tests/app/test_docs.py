"""Runs what the manual shows.

Each page runs in an empty folder with a copy of examples/: its `sh` blocks in order, and then its
`python` blocks as one script. A comment on the line before a block changes that:

    <!-- file: NAME -->        save the block under this name first
    <!-- not run: REASON -->   leave it out
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (file|not run): ([^\n]*?) -->\n+)?```(\w*)\n(.*?)^```$", re.M | re.S)
LINK = re.compile(r"\]\(([^)#:]+)(?:#[^)]*)?\)")
SECTION_LINK = re.compile(r"\]\(([^)#:]*)#([^)]*)\)")
PAGE_SECONDS = 300  # only to end a hang


def blocks(text, language):
    return [body for mark, _, kind, body in BLOCK.findall(text) if kind == language and not mark]


def run_page(text, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    for mark, name, _, body in BLOCK.findall(text):
        if mark == "file":
            (folder / name).write_text(body)
    run(["bash", "-e", "-o", "pipefail", "-c", "\n".join(blocks(text, "sh"))], folder)
    (folder / "snippets.py").write_text("\n".join(blocks(text, "python")))
    run([sys.executable, "snippets.py"], folder)


def run(words, folder):
    path = os.pathsep.join(
        [str(Path(sys.executable).parent), sysconfig.get_path("scripts"), os.environ["PATH"]]
    )
    log = folder.parent / f"{folder.name}.log"
    with log.open("w") as sink:
        process = subprocess.Popen(
            words,
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=sink,
            stderr=sink,
            start_new_session=True,
        )
    try:
        assert process.wait(PAGE_SECONDS) == 0, log.read_text()[-3000:]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # any background job of a block that failed


def runnable(page):
    return any(blocks(page.read_text(), language) for language in ("sh", "python"))


@pytest.mark.long
@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_the_commands_and_snippets_run(page, tmp_path):
    run_page(page.read_text(), tmp_path)


@pytest.mark.parametrize("text", ["```sh\nsparsecmd encode\ntrue\n```", "```python\nimport nowhere\n```"])
def test_a_broken_block_is_caught(text, tmp_path):
    with pytest.raises(AssertionError):
        run_page(text, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_block_escapes(page):
    text = page.read_text()
    assert [link for link in LINK.findall(BLOCK.sub("", text)) if not (page.parent / link).exists()] == []
    assert not {kind for _, _, kind, _ in BLOCK.findall(text)} & {"bash", "shell", "console", "py", "pycon"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_a_section_find_its_heading(page):
    for name, anchor in SECTION_LINK.findall(page.read_text()):
        assert anchor in anchors(page.parent / name if name else page), f"{name}#{anchor}"


def test_the_manual_stays_short_enough_to_read():
    manual = [page for page in PAGES if page.parent.name != "spec"]
    assert sum(len(page.read_text().split()) for page in manual) <= 16_000


def test_the_readme_lists_every_page():
    linked = set(LINK.findall(PAGES[0].read_text()))
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= linked
