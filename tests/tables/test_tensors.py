"""DLPack, `__array__` and the dtypes of ml_dtypes, with stand-ins for tensors."""

import pickle
import tracemalloc
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sparsegreedy import prepare
from sparsegreedy._tables import from_tensor

from ..reference import random_matrix, run_python
from .entrances import (
    ENTRANCES,
    GROUPS,
    NUMBERS,
    OLS,
    A,
    assert_least_squares,
    assert_same_as_array,
    solve,
    y,
)

ml_dtypes = pytest.importorskip("ml_dtypes")
bfloat16 = ml_dtypes.bfloat16


class OnlyDLPack:
    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)


class OnlyArray:
    def __init__(self, array):
        self._array = array

    def __array__(self, dtype=None, copy=None):
        return self._array


class WithGradient(OnlyDLPack):
    requires_grad = True

    def __dlpack__(self, **options):
        raise BufferError("Can't export tensors that require gradient")

    def detach(self):
        return OnlyDLPack(self._array)


class Pinned(OnlyDLPack):
    def __dlpack_device__(self):
        return 3, 0


class WithBrokenArray(OnlyDLPack):
    def __array__(self, dtype=None, copy=None):
        raise TypeError("implicit conversion is not allowed")


class OnGPU(WithBrokenArray):
    def __dlpack_device__(self):
        return 2, 0


class CopiedFromGPU(OnlyArray):
    __dlpack_device__ = OnGPU.__dlpack_device__


def test_a_gpu_array_that_copies_itself_is_still_read():
    assert_least_squares(OLS.solve(CopiedFromGPU(A), CopiedFromGPU(y), 4), A, y)


@pytest.mark.parametrize("entrance", ENTRANCES)
def test_dlpack_with_a_gradient_is_accepted_everywhere(entrance):
    assert_same_as_array(entrance, WithGradient)


@pytest.mark.parametrize("entrance", NUMBERS)
def test_bfloat16_is_float32_everywhere(entrance):
    assert_same_as_array(entrance, lambda array: array.astype(bfloat16))


@pytest.mark.parametrize("entrance", ENTRANCES)
def test_a_gpu_tensor_is_refused_by_name_everywhere(entrance):
    value, call = ENTRANCES[entrance]
    with pytest.raises(TypeError, match=rf"^{entrance.split(':')[1]} is on a GPU.*CUDA.*move it"):
        call(OnGPU(value))


@pytest.mark.parametrize("wrap", [OnlyDLPack, OnlyArray, WithGradient, Pinned, WithBrokenArray])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", "fd")
def test_a_table_is_used_in_place(wrap, order, dtype):
    table = A.astype(dtype, order)
    array = from_tensor(wrap(table), "A")
    assert np.shares_memory(array, table) and array.strides == table.strides
    assert_least_squares(OLS.solve(wrap(table), wrap(y), 4), A, y)
    assert_array_equal(table, A)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("call", [lambda table: solve(table, np.ones(256, "f")), prepare])
def test_a_bfloat16_table_is_converted_once(order, call):
    table = random_matrix((256, 2000)).astype(bfloat16, order)
    assert from_tensor(table, "A").flags[order]
    tracemalloc.start()
    try:
        call(table)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * 4 * table.size


@pytest.mark.parametrize(
    "wrap", [OnlyArray, list, np.ma.array, lambda array: pickle.loads(pickle.dumps(array))]
)
def test_bfloat16_in_a_container(wrap):
    solution = OLS.solve(wrap(A.astype(bfloat16)), wrap(y.astype(bfloat16)), 4)
    assert solution.coef.dtype == np.float32
    assert_least_squares(solution, A, y)


@pytest.mark.parametrize("name", ["float8_e4m3fn", "float8_e5m2", "int4"])
def test_narrower_dtypes(name):
    table = A.astype(getattr(ml_dtypes, name))
    solution = OLS.solve(table, y, 4)
    assert solution.coef.dtype == (float if name == "int4" else np.float32)
    assert_least_squares(solution, table.astype(float), y)


@pytest.mark.parametrize("call", [solve, prepare])
def test_nan_in_bfloat16_is_named(call):
    with pytest.raises(ValueError, match="A contains NaN"):
        call(np.where(A > 3, np.nan, A).astype(bfloat16))


def test_a_list_of_tensors():
    assert_least_squares(OLS.solve([WithGradient(row) for row in A], y, 4), A, y)
    labels = [OnlyDLPack(np.array(label)) for label in GROUPS]
    assert_array_equal(solve(column_groups=labels), solve(column_groups=GROUPS))


@pytest.mark.parametrize("dtype", [bfloat16, A.dtype.newbyteorder()])
def test_what_dlpack_cannot_carry_is_refused_with_the_cause(dtype):
    with suppress(BufferError, RuntimeError, TypeError):
        np.from_dlpack(A.astype(dtype))
        pytest.skip("this NumPy carries the dtype")
    with pytest.raises(TypeError, match=r"^A, of type OnlyDLPack, cannot be read.*DLPack.*float32"):
        solve(OnlyDLPack(A.astype(dtype)))


def test_what_is_no_tensor_is_left_alone():
    text = np.array(["a"], "T" if hasattr(np.dtypes, "StringDType") else "U")
    for value in A, pd.DataFrame(A), pd.Categorical(["a"]), [("a", 1)], {1}, text, prepare(A):
        assert from_tensor(value, "A") is value


def test_neither_library_is_imported():
    script = """
        import sys, numpy, sparsegreedy
        class Tensor:
            def __dlpack__(self, **options):
                return numpy.eye(2).__dlpack__(**options)
        sparsegreedy.get_solver("ols").solve(Tensor(), [1.0, 2.0])
        print(*sys.modules)
    """
    assert not {"torch", "ml_dtypes"} & set(run_python(script).stdout.split())


def test_the_usual_slips_get_a_hint():
    with pytest.raises(
        TypeError, match=r"rtol must be a real number, not 0.5, of type bfloat16.*item"
    ):
        OLS.solve(A, y, rtol=bfloat16(0.5))
    with pytest.raises(TypeError, match=r"n_nonzero_coefs must be an integer.*ndarray.*item"):
        OLS.solve(A, y, np.array(4))
    with pytest.raises(ValueError, match=r"a target is a column, so pass Y\.T"):
        OLS.solve_many(A, A.T)
