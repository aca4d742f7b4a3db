"""Any module can be imported first. The layers themselves are held by ``tox -e lint``."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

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
