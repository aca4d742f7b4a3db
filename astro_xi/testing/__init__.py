"""The contract that every backend and method must keep, as checks for a plugin's own tests."""

from .backends import BACKEND_CASES, check_backend
from .methods import METHOD_CASES, check_method

__all__ = ["BACKEND_CASES", "METHOD_CASES", "check_backend", "check_method"]
