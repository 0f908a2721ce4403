"""Write reference.md from the docstrings of the public names. A test checks that it is up to date."""

import inspect
import re
import textwrap
from collections import Counter
from pathlib import Path

import nltile

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """# Reference

`python docs/make_reference.py` writes this page from the docstrings. Each keyword is also a key of
[job files](usage.md#job-files) and, with hyphens, a flag; `parameters` is `--set`, and in a job
file the image is `input`. Only Python has `client`,
and job files have no `overwrite` or `progress`. The examples run as tests, after `import numpy as np` and
`import nltile`."""
SECTION = re.compile(r"^(\w+)\n-+\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*)\n((?: {4}.*\n?)+)", re.MULTILINE)


def public() -> dict[str, object]:
    found = {f"nltile.{name}": getattr(nltile, name) for name in nltile.__all__}
    found |= {f"nltile.graph.{name}": getattr(nltile.graph, name) for name in nltile.graph.__all__}
    return dict(
        sorted((item for item in found.items() if callable(item[1])), key=lambda i: inspect.isclass(i[1]))
    )


def sections(member: object) -> tuple[str, dict[str, str]]:
    summary, *rest = SECTION.split(inspect.getdoc(member) or "")
    return summary.strip(), dict(zip(rest[::2], rest[1::2], strict=True))


def rows(section: str) -> list[str]:
    found = []
    for head, body in ENTRY.findall(section):
        name, _, kind = head.partition(" : ")
        cells = (f"`{name}`", kind, " ".join(body.split()))
        found.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return found


def table(lines: list[str]) -> list[str]:
    return ["\n".join(["| Name | Type | Meaning |", "| --- | --- | --- |", *lines])] if lines else []


def described(name: str, member: object, shared: list[str], level: int = 2) -> list[str]:
    summary, parts = sections(member)
    is_error = inspect.isclass(member) and issubclass(member, Exception)
    parameters = inspect.signature(member).parameters.values() if callable(member) and not is_error else None
    positional = [p.name for p in parameters or () if p.kind is not p.KEYWORD_ONLY and p.name != "self"]
    more = ["…"] * any(p.kind is p.KEYWORD_ONLY for p in parameters or ())
    call = "" if parameters is None else f"({', '.join(positional + more)})"
    blocks = [f"{'#' * level} `{name}{call}`", summary]
    for title, text in parts.items():
        if title == "Examples":
            blocks.append(f"```pycon\n{text.strip()}\n```")
        elif title == "Parameters":
            blocks += table([row for row in rows(text) if row not in shared])
        else:
            entries = [entry for entry in ENTRY.findall(text) if (title, *entry) not in shared]
            blocks += [
                textwrap.fill(f"{title} `{head}`: {' '.join(body.split())}", 120) for head, body in entries
            ]
    for key, part in vars(member).items() if inspect.isclass(member) else ():
        if not key.startswith("_") and (inspect.isfunction(part) or isinstance(part, property)):
            blocks += described(f"{name.rpartition('.')[2]}.{key}", part, [], level + 1)
    return blocks


def page() -> str:
    functions = [sections(member)[1] for member in public().values() if inspect.isfunction(member)]
    counts = Counter(row for parts in functions for row in rows(parts["Parameters"]))
    common = [row for row, count in counts.items() if count >= len(functions) - 1]
    usual = [
        (title, *entry) for title in ("Returns", "Raises") for entry in ENTRY.findall(functions[0][title])
    ]
    blocks = [INTRODUCTION, "## Keywords of every function", "A function lists one again where it differs."]
    blocks += table(common) + [f"{title} `{head}`: {body.strip()}" for title, head, body in usual]
    for name, member in public().items():
        blocks += described(name, member, common + usual)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
