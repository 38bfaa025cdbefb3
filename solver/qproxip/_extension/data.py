"""Problems in the core's own layout, for the packages that store, send and compare them."""

from qproxip._bridge.changes import changed_parts
from qproxip._bridge.convert import checked_matrix, from_core, mirrored
from qproxip._bridge.order import NO_NAMES
from qproxip._bridge.start_tables import FAMILY_KEY

__all__ = ["FAMILY_KEY", "NO_NAMES", "changed_parts", "checked_matrix", "from_core", "mirrored"]
