"""Between Python and the core: the data that it reads, and the libraries that it borrows."""

from qproxip import _core
from qproxip._bridge import blas, convert, dissection, machine


def equip_core() -> None:
    _core.install_blas(*blas.routines())
    _core.set_dissection(dissection.order)
    _core.set_memory_gauge(machine.refusal)
    _core.set_converters(convert.vector, convert.matrix)
