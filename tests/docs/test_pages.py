"""The manual's commands work. Each page runs from top to bottom in an empty folder.

`sh` and `python` blocks are run. A `toml`, `csv` or `tsv` block is saved if the line before it
ends with its file name in backticks and a colon. Commands in `console` blocks need hardware, the
reader's own files or minutes, so only their spelling is checked.
"""

import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from rtdecode.client import Client
from tests.support.interrupting import Interruptible
from tools.reference.commands import all_commands

ROOT = Path(__file__).parents[2]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "models" / "README.md", *MANUAL]
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.M | re.S)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def each_page(*languages):
    """Parametrize over the pages with a block in one of these languages, or else over all."""
    pages = [
        page for page in PAGES if not languages or any(b[1] in languages for b in blocks(page))
    ]
    return pytest.mark.parametrize("page", pages, ids=lambda p: p.relative_to(ROOT).as_posix())


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def flags():
    return {
        name: {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        for name, command in all_commands().items()
    }


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


class Terminals:
    """Commands that go on until Ctrl-C. A second one of a kind takes the first one's place."""

    def __init__(self):
        self.running = {}

    def start(self, arguments):
        kind = arguments[0]
        self.stop(kind)
        self.running[kind] = process = Interruptible(
            arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        awaited = {"serve": "Publishing on", "replay": "Sending", "record": "Looking for"}
        awaited |= {"listen": "^(?!status|Nothing)", "monitor": "^http"}
        said = []
        for line in process.stdout:
            said.append(line)
            if re.search(awaited[kind], line):
                break
        else:
            pytest.fail(f"rtdecode {shlex.join(arguments)} ended: {''.join(said)}")
        if kind in ("serve", "replay") and {"serve", "replay"} <= set(self.running):
            with Client() as client:
                client.wait(60, "running")

    def stop(self, kind):
        if process := self.running.pop(kind, None):
            process.interrupt()
            said, _ = process.communicate(timeout=60)
            assert process.returncode == 0 and "Traceback" not in said, said


@each_page("sh", "python")
def test_the_commands_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    terminals = Terminals()
    with ExitStack() as stack:
        for kind in (live := ("replay", "serve", "record", "monitor", "listen")):
            stack.callback(terminals.stop, kind)
        for name, language, text in blocks(page):
            if name and language in ("toml", "csv", "tsv"):
                Path(name).write_text(text, encoding="utf-8")
            elif language == "python":
                ran = subprocess.run([sys.executable, "-c", text], capture_output=True, timeout=120)
                assert ran.returncode == 0, ran.stderr.decode()
            elif language == "sh":
                for program, *arguments in commands(text):
                    assert program == "rtdecode"
                    if arguments[0] in live and "--seconds" not in arguments:
                        terminals.start(arguments)
                    elif arguments[0] in live:
                        terminals.stop(arguments[0])
                        subprocess.run([sys.executable, "-m", program, *arguments], check=True)
                    else:
                        result = cli(*arguments)
                        assert result.status == 0, (arguments, result.err)


@each_page("console")
def test_commands_that_cannot_run_here_are_spelt_right(page, flags):
    shown = [text for _, language, text in blocks(page) if language == "console"]
    for prompt, *words in commands("\n".join(shown)):
        assert prompt == "$", "a console block holds commands only"
        if words[0] == "rtdecode":
            known = flags[" ".join(words[: 3 if words[1] == "analyze" else 2])]
            assert {word for word in words if re.match("--?[a-z]", word)} <= known, words
        elif words[:2] == ["python", "tools/run.py"] and words[2] in ("bench", "study"):
            folder = {"bench": "benchmarks", "study": "studies"}[words[2]]
            home = ROOT / "tools" / folder / words[3]
            assert home.is_dir() or home.with_suffix(".py").is_file(), words


@each_page()
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)$", prose(target), re.M)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in titles]
            assert anchor in anchors, link


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    names = [page.relative_to(index.parent).as_posix() for page in MANUAL if page != index]
    assert [name for name in names if f"({name})" not in prose(index)] == []


@pytest.mark.parametrize("name", ["architecture.md", "contributing.md"])
def test_the_source_paths_on_a_page_exist(name):
    paths = re.findall(r"`([\w./]+(?:\.py|/))`", prose(ROOT / "docs" / "explanation" / name))
    homes = (ROOT, ROOT / "rtdecode", ROOT / "calibration", ROOT / "calibration" / "rtcalibrate")
    assert paths
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []
