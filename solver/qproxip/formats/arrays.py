"""Loads the named arrays of MATLAB's .mat and NumPy's .npz files. A struct becomes a dict."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.io

from qproxip._bridge.convert import SparseParts, checked_matrix
from qproxip.errors import InvalidProblemError, require_extra

# Every pickle protocol names the array's one element like this if it is None.
_PICKLED_NONE = (b"]\x94Na", b"]q\x0cNa", b"]q\rNa", b"]q\x0bNa")
_HDF5 = b"\x89HDF"


@contextmanager
def _loading(kind: str) -> Iterator[None]:
    try:
        yield
    except InvalidProblemError:
        raise
    except Exception as error:  # noqa: BLE001 (damaged files raise every type; the cause is kept)
        raise InvalidProblemError(f"not a readable {kind} file ({error!r:.200})") from None


def read_mat(data: bytes) -> dict[str, Any]:
    stream: Any = io.BytesIO(data)
    if _HDF5 in (data[:4], data[512:516]):
        require_extra("matlab", "h5py")
        import h5py

        with _loading(".mat"), h5py.File(stream, "r") as file:
            return _from_group(file, inside=False)
    with _loading(".mat"):
        loaded = scipy.io.loadmat(stream, spmatrix=True)
        return {name: _from_struct(value) for name, value in loaded.items() if name[:2] != "__"}


def _from_struct(value: Any) -> Any:
    if value.dtype.names and value.size == 1:
        return {name: _from_struct(value.flat[0][name]) for name in value.dtype.names}
    return value


def _from_group(group: Any, inside: bool) -> dict[str, Any]:
    """Version 7.3 is HDF5, with every array transposed. Nothing outside the file is followed."""
    import h5py

    arrays: dict[str, Any] = {}
    for name in (name for name in group if not name.startswith("#")):
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise InvalidProblemError(f"{name!r:.40} is a link, which is not followed")
        item = group[name]
        if isinstance(item, h5py.Dataset):
            if item.external or item.is_virtual:
                raise InvalidProblemError(f"{name!r:.40} is stored outside the file")
            arrays[name] = None if item.attrs.get("MATLAB_empty") else np.asarray(item).T
            if item.attrs.get("MATLAB_class") == b"char" and arrays[name] is not None:
                arrays[name] = np.array("".join(map(chr, arrays[name].ravel())))
        elif "MATLAB_sparse" in item.attrs:
            parts = _from_group(item, inside=True)
            starts, rows = (np.asarray(parts.get(key, []), np.int64) for key in ("jc", "ir"))
            shape = int(item.attrs["MATLAB_sparse"]), starts.size - 1
            sparse = SparseParts(*shape, "csc", starts, rows, parts.get("data", np.zeros(0)))
            arrays[name] = checked_matrix(sparse, name)
        else:
            arrays[name] = _from_group(item, inside=True) if not inside else {}
    return arrays


def read_npz(data: bytes) -> dict[str, Any]:
    with _loading(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
        return {name: _npy(name, member) for name, member in members.items()}


def _npy(name: str, member: bytes) -> Any:
    """An absent part is saved as a pickled None. It is recognised, and never unpickled."""
    if b"'|O'" not in member[:128]:
        return np.load(io.BytesIO(member), allow_pickle=False)
    if b"'shape': ()" in member[:128] and any(mark in member[-24:] for mark in _PICKLED_NONE):
        return None
    raise InvalidProblemError(
        f"{name} is a pickled object, which is not safe to load; save it as a dense array"
    )
