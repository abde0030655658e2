import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from vbmi_cli.commands.app import app
from vbmi_cli.version import __version__

COMMANDS = get_command(app).commands
MANUAL = "".join(page.read_text() for page in sorted((Path(__file__).parents[2] / "docs").glob("*.md")))


def test_version(vbmi):
    assert vbmi("--version").stdout == f"vbmi {__version__}\n"


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "vbmi_cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {
        "numpy",
        "pandas",
        "pyarrow",
        "numba",
        "pydantic",
        "yaml",
        "filelock",
        "rich.console",
    }


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example(vbmi, name):
    assert re.search(rf"Examples?:\n\s+vbmi {name} ", vbmi(name, "--help").stdout)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_no_python_types(vbmi, name):
    assert not re.search(r"<(str|int|path|list)\b", vbmi(name, "--help").stdout)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_lists_exactly_each_commands_flags(name):
    section = re.search(rf"^## `vbmi {name}`\n(.*?)^##? ", MANUAL, re.DOTALL | re.MULTILINE)
    assert section, f"The manual has no section for {name}"
    first_cells = re.findall(r"^\| (`-.*?) \|", section[1], re.MULTILINE)
    documented = set(re.findall(r"`(--?[a-z][a-z-]*)", " ".join(first_cells)))
    options = [option for option in COMMANDS[name].params if option.param_type_name == "option"]
    assert documented == {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
