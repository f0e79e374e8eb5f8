"""--help, as a newcomer reads it."""

import re

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from clearwell.cli.main import app


def help_of(*words):
    done = CliRunner().invoke(app, [*words, "--help"], prog_name="clearwell")
    assert done.exit_code == 0
    return done.output


def test_it_lists_every_public_command_with_the_first_steps_first():
    text = help_of()
    listed = re.findall(r"(?m)^  ([a-z][a-z-]+)  +[A-Z].*[^.]\.$", text)  # each on one line, uncut
    assert listed[:4] == ["demo", "init", "check", "replay"]
    assert set(get_command(app).commands) - set(listed) == {"prepare"}
    assert "prepare" not in text


def test_a_commands_own_options_come_before_those_for_servers():
    own, servers = help_of("replay").split("Servers")
    assert "--score-from" in own
    assert "--mqtt-url" not in own
    assert "--mqtt-url" in servers
    assert "list[Path]" not in own


@pytest.mark.parametrize("command", ["calibrate", "robustness", "warm-start"])
def test_a_command_that_needs_no_broker_has_no_options_for_one(command):
    text = help_of(command)
    assert "--influx-url" in text
    assert "--mqtt" not in text
