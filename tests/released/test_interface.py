"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released import record

pytestmark = pytest.mark.parametrize("release", record.RELEASES)


def released(release, kind):
    return json.loads((Path(__file__).with_name(release) / f"{kind}.json").read_text())


def test_functions_keep_their_arguments(release):
    callables = record.callables()
    for name, then in released(release, "callables").items():
        now = {parameter["name"]: parameter for parameter in callables[name] or ()}
        for position, parameter in enumerate(then or ()):
            assert parameter.items() <= now[parameter["name"]].items(), name
            assert parameter["kind"] == "KEYWORD_ONLY" or list(now)[position] == parameter["name"], name
        added = now.keys() - {parameter["name"] for parameter in then or ()}
        assert all("default" in now[key] for key in added), name


def test_commands_keep_their_flags(release):
    commands = record.commands()
    for command, then in released(release, "commands").items():
        old, new = (
            {tuple(p["names"]) or n: p for n, p in enumerate(parameters)}
            for parameters in (by_kind(then), by_kind(commands[command]))
        )
        for key, parameter in old.items():
            assert new[key]["switch"] == parameter["switch"], (command, key)
            # A default may give way to one that is worked out from the other flags.
            assert new[key]["default"] in (parameter["default"], None), (command, key)
        assert all(key in old and old[key]["required"] for key in new if new[key]["required"]), command


def by_kind(parameters):
    """Arguments first, since they are known by their position."""
    return sorted(parameters, key=lambda parameter: bool(parameter["names"]))


def test_models_keep_their_parameters(release):
    now = record.models()
    for name, parameters in released(release, "models").items():
        assert set(parameters) <= set(now[name]), name
