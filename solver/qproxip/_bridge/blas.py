"""Finds the BLAS that SciPy uses, so that the core needs no system library."""

import ctypes
import re
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import scipy


def routines() -> tuple[int, int, int, int]:
    """The addresses of dgemm, ddot, and OpenBLAS's thread getter and setter (0 if absent)."""
    # Importing scipy.linalg takes longer than most solves, so first look in the library itself.
    stem = Path(scipy.__file__).parent / "linalg" / "cython_blas"
    files = [file for suffix in EXTENSION_SUFFIXES if (file := Path(f"{stem}{suffix}")).exists()]
    library = ctypes.CDLL(str(files[0])) if files else None

    def address(*names: str) -> int:
        found = (getattr(library, name) for name in names if hasattr(library, name))
        return next((ctypes.cast(symbol, ctypes.c_void_p).value or 0 for symbol in found), 0)

    return (
        address("scipy_dgemm_") or from_capsule("dgemm"),
        address("scipy_ddot_") or from_capsule("ddot"),
        address("scipy_openblas_get_num_threads", "openblas_get_num_threads"),
        address("scipy_openblas_set_num_threads", "openblas_set_num_threads"),
    )


def from_capsule(name: str) -> int:
    from scipy.linalg import cython_blas

    capsule = vars(cython_blas)["__pyx_capi__"][name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    require_32_bit_integers(get_name(capsule).decode())
    return int(get_pointer(capsule, get_name(capsule)))


def require_32_bit_integers(signature: str) -> None:
    """The core passes C ints, which a library with wider ones would read past."""
    if not re.search(r"[(,] ?int \*", signature):
        raise ImportError(
            "this SciPy's BLAS takes 64-bit integers (ILP64), and QProxIP needs one that takes "
            "32-bit integers; install a standard SciPy wheel"
        )
