"""The manual's commands work. Each page runs from top to bottom in an empty folder.

`sh` and `python` blocks are run. A `toml`, `csv` or `tsv` block is saved if the line before it
ends with its file name in backticks and a colon. Commands in `console` blocks need hardware, the
reader's own files or minutes, so only their spelling is checked.
"""

import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from rtdecode.cli import ANALYSES, COMMANDS
from rtdecode.client import Client

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.M | re.S)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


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
        self.running[kind] = process = subprocess.Popen(
            [sys.executable, "-m", "rtdecode", *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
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
            process.send_signal(signal.SIGINT)
            said, _ = process.communicate(timeout=60)
            assert process.returncode == 0 and "Traceback" not in said, said


@each_page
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


@each_page
def test_commands_that_cannot_run_here_are_spelt_right(page, cli):
    shown = [text for _, language, text in blocks(page) if language == "console"]
    for prompt, *words in commands("\n".join(shown)):
        assert prompt == "$", "a console block holds commands only"
        if words[0] == "rtdecode":
            name = words[1:3] if words[1] == "analyze" else words[1:2]
            assert name[-1] in (*COMMANDS, *ANALYSES)
            known = re.findall(r"(?<![\w-])--?[a-z][\w-]*", cli(*name, "--help").out)
            assert {word for word in words if re.match("--?[a-z]", word)} <= set(known), words
        elif words[:2] == ["python", "tools/run.py"] and words[2] in ("bench", "study"):
            folder = {"bench": "benchmarks", "study": "studies"}[words[2]]
            home = ROOT / "tools" / folder / words[3]
            assert home.is_dir() or home.with_suffix(".py").is_file(), words


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.M)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in titles]
            assert anchor in anchors, link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
