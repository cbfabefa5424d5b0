"""docs/walkthroughs.md: its commands are run as printed, and must print what it quotes.

With SPARSETAP_PICTURES naming a folder, the page's pictures are also written there, in few colours.
"""

import json
import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from PIL import Image

from tests.support.servers import HOST, PATIENCE, Mosquitto, Service, eventually, require_tool

DOCS = Path(__file__).parents[2] / "docs"
PICTURES = os.environ.get("SPARSETAP_PICTURES")
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
PICTURE = re.compile(r"!\[.*?\]\((.*?)\)")
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")
_, *SECTIONS = (DOCS / "walkthroughs.md").read_text(encoding="utf-8").split("\n## ")
WALKS = {section.partition("\n")[0]: section for section in SECTIONS if "sparsetap " in section}


def says(printed, quoted):
    """Whether a line begins with the quoted one, which may end in dots. Last digits differ between machines."""
    quoted = " ".join(quoted.removesuffix("...").split())

    def figures(text):
        return [float(number.replace(",", "")) for number in NUMBER.findall(text)]

    lines, wanted = (" ".join(line.split()) for line in printed.splitlines()), figures(quoted)
    return any(
        NUMBER.sub("#", line).startswith(NUMBER.sub("#", quoted))
        and figures(line)[: len(wanted)] == pytest.approx(wanted, rel=0.03, abs=1e-9)
        for line in lines
    )


class Reader:
    """Types the page's commands. Only the ports differ, and it waits where a person would."""

    def __init__(self, command, folder, monkeypatch, opened):
        self.command, self.folder, self.monkeypatch, self.opened = command, folder, monkeypatch, opened
        self.published = 0

    def types(self, line):
        match shlex.split(line, comments=True):
            case ["mosquitto", "&"]:
                self.broker = self.opened.enter_context(Mosquitto(self.folder / "broker"))
            case ["sparsetap", "serve", "--config", name, "&"]:
                settings = {"config": self.folder / name, "mqtt": self.broker.url}
                self.service = self.opened.enter_context(Service(self.folder / "service", **settings))
                self.monkeypatch.setenv("SPARSETAP_URL", self.service.url)
                self.broker.retained("sparsetap/pump/model")
            case ["mosquitto_pub", *words, "<", name]:
                program = [require_tool("mosquitto_pub"), "-h", HOST, "-p", str(self.broker.port), *words]
                subprocess.run(
                    program, input=(lines := Path(name).read_bytes()), check=True, timeout=PATIENCE
                )
                self.published += len(lines.splitlines())
                eventually(lambda: self.service.status("pump")["learnt"] == self.published)
            case ["sleep", _]:
                eventually(lambda: self.service.status("pump")["stale"])
            case ["sparsetap", *words]:
                if words[0] == "events":  # They are stored in the background.
                    eventually(
                        lambda: '"change"' in json.dumps(self.service.call("GET", "streams/pump/events"))
                    )
                return "".join(self.command(*words))
            case _:
                pytest.fail(f"cannot run this: {line}")
        return ""


@pytest.mark.parametrize("title", WALKS)
def test_a_walkthrough_prints_what_it_quotes(command, tmp_path, monkeypatch, title):
    command("example", ".")
    with ExitStack() as opened:
        reader, printed = Reader(command, tmp_path, monkeypatch, opened), ""
        for language, block in BLOCK.findall(WALKS[title]):
            if language == "sh":
                printed = "".join(map(reader.types, block.splitlines()))
            elif language == "toml":
                assert block == (tmp_path / "pump.toml").read_text()
            else:
                assert [line for line in block.splitlines() if not says(printed, line)] == [], printed
    pictures = PICTURE.findall(WALKS[title])
    assert pictures
    for name in pictures:
        with Image.open(tmp_path / name) as picture:
            if PICTURES:
                picture.convert("RGB").quantize(48).save(DOCS.parent / PICTURES / name, optimize=True)
        assert (DOCS / name).stat().st_size < 100_000
