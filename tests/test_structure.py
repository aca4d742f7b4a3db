"""The shape of the package. The layers themselves are held by ``tox -e lint``."""

import ast
import inspect
import pkgutil
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from released import surface

import astro_xi as ax

PACKAGE = Path(ax.__file__).parent


def test_no_file_is_in_a_circle_of_imports():
    """Within a layer too, and wherever in the file the import stands."""
    paths = {
        ".".join(x.relative_to(PACKAGE.parent).with_suffix("").parts): x
        for x in PACKAGE.rglob("*.py")
    }

    def imported(module):
        for node in ast.walk(ast.parse(paths[module].read_text())):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name(
                    "." * node.level + (node.module or ""), module.rpartition(".")[0]
                )
                for name in (f"{base}.{x.name}" for x in node.names):
                    options = name, f"{name}.__init__", base, f"{base}.__init__"
                    yield from [x for x in options if x in paths][:1]

    order = list(TopologicalSorter({x: set(imported(x)) for x in paths}).static_order())
    assert order.index("astro_xi.errors") < order.index("astro_xi.pipeline.measure")


def test_few_modules_are_loose():
    assert len(list(PACKAGE.glob("*.py"))) <= 8


def test_public_parameters_say_what_they_take():
    functions = set()
    for value in map(pkgutil.resolve_name, surface.public_paths()):
        members = (
            [value.__init__, *surface.members(value).values()]
            if inspect.isclass(value)
            else [value]
        )
        functions |= {getattr(x, "__func__", x) for x in members if inspect.isroutine(x)}
    annotations = [
        parameter.annotation
        for function in filter(inspect.isfunction, functions)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "cls") and not name.startswith("_")
    ]
    vague = [x for x in annotations if x in (Any, "Any", inspect.Parameter.empty)]
    assert len(vague) < 0.1 * len(annotations), f"{len(vague)} of {len(annotations)}"
