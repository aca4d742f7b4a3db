"""Methods: how RR and DR are obtained for a window."""

from ..context import Context
from ..results.region_counts import RegionCounts
from ..windows.partitions import Partition
from .protocol import Method, Request, Splitter

__all__ = ["Context", "Method", "Partition", "RegionCounts", "Request", "Splitter"]
