"""Methods: how RR and DR are obtained for a window."""

from ..context import Context
from .protocol import Method, Request

__all__ = ["Context", "Method", "Request"]
