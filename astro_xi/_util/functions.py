"""What a user's function asks for."""

import inspect
from collections.abc import Callable
from typing import Any


def required_parameters(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # compiled functions may not tell
        return []
    return [x.name for x in parameters if x.default is x.empty and x.kind < x.VAR_POSITIONAL]
