"""The benchmarks need peers and data that tests lack, but what they take from nltile must be there."""

import ast
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "benchmarks"


def test_imports_from_nltile():
    nodes = [node for path in FOLDER.rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    ours = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("nltile")]
    assert ours
    for node in ours:
        exec(ast.unparse(node), {})
