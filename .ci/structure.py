"""Checks the layout that docs/architecture.md describes. `make lint` runs it, from the root of the checkout."""

import ast
import sys
from collections import Counter
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp

PACKAGES = ("margin_admin", "members", "parameters", "charges")
MOST_MODULES = 15  # in a folder, besides its __init__.py


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")


def private_modules(paths: list[Path]) -> Iterator[str]:
    for path in paths:
        if any(map(is_private, path.parts)):
            yield f"{path}: give it a name with no leading underscore."


def private_imports(paths: list[Path]) -> Iterator[str]:
    """Ruff's own rule lets through whatever comes from the same top-level package."""
    for path in paths:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                for name in filter(is_private, (alias.name for alias in node.names)):
                    yield f"{path}:{node.lineno}: {name} is private to {node.module}."


def crowded_folders(paths: list[Path]) -> Iterator[str]:
    counts = Counter(path.parent for path in paths if path.name != "__init__.py")
    for folder, count in counts.items():
        if count > MOST_MODULES:
            yield f"{folder}: it has {count} modules. Group them by concept."


def import_circles() -> Iterator[str]:
    """Imports inside a function, or for type checking alone, count too."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        yield f"These import each other: {' <- '.join(error.args[1])}."


def main() -> int:
    everything = [path for folder in (*PACKAGES, "tests", "benchmarks") for path in Path(folder).rglob("*.py")]
    paths = [path for path in everything if "migrations" not in path.parts]
    problems = [*private_modules(paths), *private_imports(paths), *crowded_folders(paths), *import_circles()]
    for problem in problems:
        print(problem)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
