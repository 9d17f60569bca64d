import ast
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

import tvjax

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
LINKED = ("kernels", "samplers")


def source_files():
    """Each source file, with its path once installed."""
    for top in ("tvjax", *LINKED):
        for file in (ROOT / top).rglob("*"):
            path = file.relative_to(ROOT)
            through_link = top == "tvjax" and path.parts[1] in LINKED
            stray = "__pycache__" in path.parts or file.name.startswith(".")
            if file.is_file() and not through_link and not stray:
                yield file, path if top == "tvjax" else "tvjax" / path


def test_the_package_list_has_every_package():
    found = {".".join(path.parent.parts) for _, path in source_files()}
    assert sorted(SETTINGS["tool"]["setuptools"]["packages"]) == sorted(found)


def test_every_data_file_is_shipped():
    patterns = SETTINGS["tool"]["setuptools"]["package-data"]
    for _, path in source_files():
        shipped = ["*.py", *patterns.get(".".join(path.parent.parts), [])]
        assert any(path.match(pattern) for pattern in shipped), path


def test_the_symlinks_are_relative_and_reach_the_top_level_folders():
    for name in LINKED:
        link = ROOT / "tvjax" / name  # a small file, in a clone without symlinks
        assert Path(link.readlink() if link.is_symlink() else link.read_text()) == Path("..", name)


def test_the_two_versions_agree():
    assert tvjax.__version__ == SETTINGS["project"]["version"]


def test_every_dependency_has_a_lower_bound():
    for requirement in map(Requirement, SETTINGS["project"]["dependencies"]):
        assert ">=" in {specifier.operator for specifier in requirement.specifier}, requirement


def test_the_source_imports_only_declared_dependencies():
    project = SETTINGS["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    declared = {Requirement(line).name for line in project["dependencies"] + extras}
    imported = set()
    for file, _ in source_files():
        if file.suffix == ".py":
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import):
                    imported.update(alias.name.split(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and node.level == 0:
                    imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names - {"tvjax"} <= declared
