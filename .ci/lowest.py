"""Print pip constraints that hold each of users' dependencies at the lowest version allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
offered = [requirement for name in ("cluster", "s3", "demo", "formats") for requirement in extras[name]]
for requirement in project["dependencies"] + offered:
    name, lowest = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={lowest}")
