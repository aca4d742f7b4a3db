"""Fail the build if a public call's docstring lacks its parameters, units, result or example."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

from numpydoc.docscrape import NumpyDocString
from sphinx.application import Sphinx
from sphinx.util import logging

_HAS_A_UNIT = re.compile(r"Length|Quantity")
_STATES_A_UNIT = re.compile(r"length|angle|degrees|unit|bytes|Quantity")


def _parameters(call: Callable[..., Any]) -> list[inspect.Parameter]:
    if inspect.isclass(call) and (
        issubclass(call, Exception) or getattr(call, "_is_protocol", False)
    ):
        return []
    found = inspect.signature(call).parameters.values()
    return [x for x in found if x.name != "self" and not x.name.startswith("_")]


def _is_brief(call: Callable[..., Any]) -> bool:
    """Whether this has no code to show: a protocol, an exception, or a method of one statement."""
    if inspect.isclass(call):
        return issubclass(call, Exception) or getattr(call, "_is_protocol", False)
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(call))).body
    return "." in call.__qualname__ and len(definition.body) <= 2  # with its docstring


def faults(call: Callable[..., Any], text: str) -> Iterator[str]:
    sections, parameters = NumpyDocString(text), _parameters(call)
    is_class = inspect.isclass(call)
    entries = {
        name.strip("*\\ "): entry
        for entry in sections["Parameters"] + (sections["Attributes"] if is_class else [])
        for name in entry.name.split(",")
    }
    # A class that users never build themselves describes its attributes instead.
    is_built_by_users = bool(sections["Parameters"]) or not sections["Attributes"]
    for parameter in parameters if is_built_by_users else ():
        entry = entries.get(parameter.name)
        if entry is None or not entry.desc:
            yield f"does not describe the parameter {parameter.name}"
        elif _HAS_A_UNIT.search(str(parameter.annotation)) and not _STATES_A_UNIT.search(
            " ".join([entry.type, *entry.desc])
        ):
            yield f"does not give the unit of {parameter.name}"
    for name in entries.keys() - {x.name for x in parameters} if not is_class else ():
        yield f"describes {name}, which is no parameter"
    gives_a_result = not is_class and inspect.signature(call).return_annotation not in (
        None,
        "None",
    )
    if gives_a_result and not (sections["Returns"] or sections["Yields"] or _is_brief(call)):
        yield "has no section Returns"
    has_example = any(line.startswith(">>>") for line in sections["Examples"])
    if not has_example and not _is_brief(call):
        yield "has no example"


def _check(_: Sphinx, what: str, name: str, value: Any, __: Any, lines: list[str]) -> None:
    if what in ("function", "method", "class", "exception") and ":meta private:" not in lines:
        for fault in faults(value, "\n".join(lines)):
            logging.getLogger(__name__).warning(f"the docstring of {name} {fault}")


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-docstring", _check, priority=100)  # before numpydoc rewrites it
    return {"parallel_read_safe": True}
