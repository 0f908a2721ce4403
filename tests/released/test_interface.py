"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released import record

RELEASE = Path(__file__).with_name("3144789")


def released(kind):
    return json.loads((RELEASE / f"{kind}.json").read_text())


@pytest.mark.parametrize(("name", "then"), released("callables").items(), ids=released("callables"))
def test_functions_keep_their_arguments(name, then):
    now = {parameter["name"]: parameter for parameter in record.callables()[name] or ()}
    for position, parameter in enumerate(then or ()):
        assert parameter.items() <= now[parameter["name"]].items()
        assert parameter["kind"] == "KEYWORD_ONLY" or list(now)[position] == parameter["name"]
    added = now.keys() - {parameter["name"] for parameter in then or ()}
    assert all("default" in now[key] for key in added)


def test_commands_keep_their_flags():
    commands = record.commands()
    for command, then in released("commands").items():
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


def test_models_keep_their_parameters():
    now = record.models()
    assert all(set(parameters) <= set(now[name]) for name, parameters in released("models").items())
