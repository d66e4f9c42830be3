"""Imports point one way, and every public name is documented."""

import ast
from pathlib import Path

import jaxinv as ji

PACKAGE = Path(ji.__file__).parent
LEVELS = [
    "__main__ cli",
    "io plot",
    "calibrating sensitivity",
    "invert",
    "batch pipeline judge progress",
    "methods",
    "qrm forward",
    "result report trace calibration spectrum media status",
    "arrays fourier kernel units",
]


def test_imports_point_down():
    level = {name: number for number, names in enumerate(LEVELS) for name in names.split()}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = level[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxinv"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert level.get(name, 0) >= own, f"{path.name} imports {name}"


def test_every_public_name_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
    names = [*ji.__all__, *(f"plot.{name}" for name in ji.plot.__all__)]
    assert [name for name in names if f"`{name}" not in manual] == []
