"""Tensors of other libraries, and the dtypes of ml_dtypes, as NumPy and scipy hold them.

Neither torch nor ml_dtypes is imported: whoever has one of their objects has loaded them.
"""

import sys
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from scipy import sparse

# DLPack's device types. The CPU's memory is plain, or pinned for CUDA or for ROCm.
_CPU_DEVICES = frozenset({1, 3, 11})
_DEVICE_NAMES = {2: "CUDA", 4: "OpenCL", 7: "Vulkan", 8: "Metal", 10: "ROCm", 13: "CUDA"}
# `dtype.isbuiltin` for a dtype that another package has added to NumPy.
_ADDED_DTYPE = 2
# A list of only these is not searched for tensors.
_SCALARS = frozenset({bool, int, float, complex, str, type(None), np.int64, np.float32, np.float64})
# What libraries raise when they cannot hand over their values.
_REFUSALS = (BufferError, RuntimeError, TypeError, ValueError)


def from_tensor(value: Any, name: str, order: Literal["K", "F"] = "K") -> Any:
    """A tensor as an array, or a sparse one as a sparse array. `name` is the argument's.

    The array shares the tensor's memory if NumPy has its dtype. Otherwise, as for bfloat16, it is
    one copy in single precision, in the memory `order`, which by default is the tensor's. Tensors
    in a list are converted too. Anything else, such as a frame or an operator, comes back as it is.
    """
    if isinstance(value, np.ndarray):
        return _widen(value, name, order) if value.dtype.isbuiltin == _ADDED_DTYPE else value
    if type(value) in _SCALARS:
        return value
    if isinstance(value, list | tuple):
        return _from_items(value, name)
    if isinstance(value, np.generic):
        return _widen(value, name, order) if is_widened(value) else value
    if not _is_tensor(value):
        return value
    if is_torch := _is_torch(value):
        _check_torch(value, name)
    elif device := _other_device(value):
        with suppress(*_REFUSALS):  # JAX's arrays, for one, copy themselves to the CPU
            if hasattr(value, "__array__"):
                return from_tensor(np.asarray(value), name, order)
        raise _not_on_cpu(name, device)
    try:
        array = _read_torch(value, order) if is_torch else _read_protocols(value)
    except _REFUSALS as error:
        dtype = f" and dtype {value.dtype}" if hasattr(value, "dtype") else ""
        raise TypeError(
            f"{name}, of type {type(value).__name__}{dtype}, cannot be read as an array "
            f"({str(error).rstrip('.')}); convert it to a plain tensor or a NumPy array, in a "
            "dtype such as float32"
        ) from error
    return from_tensor(array, name, order)


def is_widened(value: Any) -> bool:
    """Whether it is known to have a dtype that NumPy lacks, so that `from_tensor` copies it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.isbuiltin == _ADDED_DTYPE
    if not _is_torch(value):
        return False
    if value.dtype.is_complex:
        return bool(value.dtype.itemsize < 8)
    is_half = value.dtype == sys.modules["torch"].float16
    return bool(value.dtype.is_floating_point and value.dtype.itemsize < 4 and not is_half)


def narrow_eps(value: Any) -> float:
    """The machine epsilon of floats that are read in single precision, or 0 if they are in it."""
    dtype = getattr(value, "dtype", None)
    if _is_torch(value):
        is_narrow = is_widened(value) or dtype == sys.modules["torch"].float16
        return float(sys.modules["torch"].finfo(dtype).eps) if is_narrow else 0.0
    is_added = getattr(dtype, "isbuiltin", None) == _ADDED_DTYPE and "ml_dtypes" in sys.modules
    return float(sys.modules["ml_dtypes"].finfo(dtype).eps) if is_added else 0.0


def _is_torch(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def _is_tensor(value: Any) -> bool:
    """Frames, series and operators may have the protocols too, but hold more than an array."""
    if not (hasattr(value, "__dlpack__") or hasattr(value, "__array__")):
        return False
    return not any(hasattr(value, mark) for mark in ("to_numpy", "columns", "rmatvec"))


def _from_items(items: list[Any] | tuple[Any, ...], name: str) -> Any:
    if _SCALARS.issuperset(map(type, items)):
        return items
    arrays = [from_tensor(item, name) for item in items]
    if all(array is item for array, item in zip(arrays, items, strict=True)):
        return items
    # A tensor without axes becomes a number, since labels are compared by their hashes.
    arrays = [array[()] if getattr(array, "ndim", None) == 0 else array for array in arrays]
    return tuple(arrays) if isinstance(items, tuple) else arrays


def _widen(array: Any, name: str, order: str) -> Any:
    """In the first of NumPy's own dtypes that holds every value."""
    for dtype in np.int8, np.float32, np.complex64, np.float64:
        if np.can_cast(array.dtype, dtype):
            return array.astype(dtype, order=order)
    raise TypeError(f"{name} has dtype {array.dtype}, which NumPy lacks; convert it to float64")


def _not_on_cpu(name: str, device: str) -> TypeError:
    return TypeError(
        f"{name} is on a GPU or another device ({device}), but sparsegreedy runs on the CPU; "
        "move it there first, as with .cpu() in torch or .get() in CuPy"
    )


def _other_device(tensor: Any) -> str | None:
    """Its name, if the tensor says that it is not on the CPU."""
    try:
        device = int(tensor.__dlpack_device__()[0])
    except (AttributeError, *_REFUSALS):
        return None
    if device in _CPU_DEVICES:
        return None
    return _DEVICE_NAMES.get(device, f"DLPack device type {device}")


def _read_protocols(tensor: Any) -> Any:
    """`__array__` is tried first, since NumPy takes no bfloat16 through DLPack."""
    if getattr(tensor, "requires_grad", False) and hasattr(tensor, "detach"):
        tensor = tensor.detach()
    if hasattr(tensor, "__array__"):
        try:
            return np.asarray(tensor)
        except _REFUSALS:
            if not hasattr(tensor, "__dlpack__"):
                raise
    return np.from_dlpack(tensor)


def _check_torch(tensor: Any, name: str) -> None:
    if tensor.is_meta:
        raise TypeError(
            f"{name} is on torch's meta device, where a tensor has no values; load it on the CPU"
        )
    if tensor.device.type != "cpu":
        raise _not_on_cpu(name, str(tensor.device))
    if tensor.is_nested:
        raise TypeError(
            f"{name} is a nested tensor, whose rows may differ in length; pad or stack them first"
        )
    if "sparse" in str(tensor.layout) and tensor.ndim > 2:
        raise TypeError(
            f"{name} is a sparse tensor with {tensor.ndim} dimensions; pass one matrix of it, or "
            "call .to_dense() first"
        )


def _read_torch(tensor: Any, order: str) -> Any:
    """Not through DLPack, which refuses a conjugate view and loses the sign of a negative one."""
    torch, tensor = sys.modules["torch"], tensor.detach()
    if "sparse" in str(tensor.layout) and tensor.sparse_dim() == 2:
        return _read_torch_sparse(tensor)
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    elif tensor.layout != torch.strided:
        tensor = tensor.to_dense()
    if not is_widened(tensor):
        return tensor.resolve_conj().resolve_neg().numpy()
    dtype = torch.complex64 if tensor.is_complex() else torch.float32
    if order == "F" and tensor.ndim == 2:
        return tensor.T.to(dtype, memory_format=torch.contiguous_format).numpy().T
    return tensor.to(dtype).numpy()


def _read_torch_sparse(matrix: Any) -> sparse.csr_array:
    if matrix.is_floating_point() and matrix.dtype.itemsize < 4:
        matrix = matrix.float()  # also float16, which scipy's sparse arrays lack
    entries = matrix.to_sparse_coo().coalesce()
    values, coords = _read_torch(entries.values(), "K"), tuple(entries.indices().numpy())
    return sparse.csr_array((values, coords), shape=tuple(matrix.shape))
