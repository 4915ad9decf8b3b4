"""Real torch tensors. `test_tensors.py` covers the protocols without torch."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsegreedy import Solver, compat, prepare
from sparsegreedy._tables import from_tensor

from ..reference import random_matrix
from .entrances import (
    ENTRANCES,
    GROUPS,
    INDICES_AND_MASKS,
    NUMBERS,
    OLS,
    A,
    Y,
    assert_least_squares,
    assert_same_as_array,
    solve,
    y,
)

torch = pytest.importorskip("torch")

KINDS = {
    "gradient": lambda array: torch.tensor(array, requires_grad=True) * 1,
    "parameter": lambda array: torch.nn.Parameter(torch.tensor(array)),
    "bfloat16": lambda array: torch.tensor(array, dtype=torch.bfloat16, requires_grad=True),
}


def quietly(make, array=A):
    """torch warns that many of its kinds of tensor are experimental or deprecated."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make(torch.tensor(array))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("entrance", NUMBERS)
def test_numbers_are_accepted_everywhere_and_left_as_they_were(entrance, kind):
    value = NUMBERS[entrance][0]
    tensor = KINDS[kind](value)
    assert_same_as_array(entrance, lambda _: tensor)
    assert tensor.requires_grad and tensor.tolist() == value.tolist()


@pytest.mark.parametrize("entrance", INDICES_AND_MASKS)
def test_indices_and_masks_are_accepted_everywhere(entrance):
    assert_same_as_array(entrance, torch.tensor)


@pytest.mark.parametrize("entrance", ENTRANCES)
def test_a_meta_tensor_is_refused_by_name_everywhere(entrance):
    value, call = ENTRANCES[entrance]
    with pytest.raises(TypeError, match=rf"^{entrance.split(':')[1]} is on torch's meta device"):
        call(torch.tensor(value).to("meta"))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_the_memory_and_its_order_are_kept(dtype):
    table = torch.nn.Parameter(torch.tensor(A, dtype=dtype))
    for tensor, order in (table, "C"), (table.T, "F"):
        array = from_tensor(tensor, "A")
        assert array.flags[order] and array.itemsize == max(4, dtype.itemsize)
        assert (array.ctypes.data == table.data_ptr()) == (dtype != torch.bfloat16)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("order", "CF")
def test_prepare_keeps_its_own_copy(dtype, order):
    table = torch.from_numpy(A.copy(order)).to(dtype)
    prepared = prepare(table)
    table.zero_()
    assert prepared._source.flags.f_contiguous
    assert_least_squares(OLS.solve(prepared, y, 4), A, y)


@pytest.mark.parametrize("name", ["float16", "bfloat16", "float8_e4m3fn", "float8_e5m2"])
def test_narrow_floats_are_solved_in_float32(name):
    table, target = (torch.tensor(array).to(getattr(torch, name)) for array in (A, y))
    solution = OLS.solve(table, target, 4)
    assert solution.coef.dtype == np.float32
    assert_least_squares(solution, table.float().numpy(), target.float().numpy())


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda t: t.conj(), np.conj),
        (lambda t: t.conj().imag, lambda array: -array.imag),
        (lambda t: t.to(torch.complex32).conj(), np.conj),
        (lambda t: t.to_sparse().conj(), np.conj),
        (lambda t: t.real.contiguous().to_mkldnn(), np.real),
        (lambda t: torch.quantize_per_tensor(t.real, 1 / 16, 3, torch.qint8), np.real),
    ],
    ids=["conjugate", "negative", "complex32", "sparse", "mkldnn", "quantized"],
)
def test_a_tensor_is_read_as_the_values_that_it_stands_for(make, expected):
    array = A + 1j * A[::-1]
    assert_least_squares(OLS.solve(quietly(make, array), y, 4), expected(array), y)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "bsr"])
def test_a_sparse_matrix_stays_sparse(layout, dtype):
    options = {"layout": getattr(torch, f"sparse_{layout}")}
    options |= {"blocksize": (2, 2)} if layout == "bsr" else {}
    table = quietly(lambda t: t.to(dtype).to_sparse(**options).requires_grad_(), A * (A > 0))
    assert sparse.issparse(from_tensor(table, "A"))
    assert_least_squares(OLS.solve(table, torch.tensor(y).to_sparse(), 4), A * (A > 0), y)


MATRICES = [name for name in NUMBERS if NUMBERS[name][0].ndim == 2]
DENSE_ONLY = [name for name in MATRICES if name.split(":")[0] in compat.__all__]


@pytest.mark.parametrize("entrance", DENSE_ONLY)
def test_scikit_learns_names_refuse_a_sparse_tensor_as_they_do_a_sparse_matrix(entrance):
    value, call = NUMBERS[entrance]
    with pytest.raises(TypeError, match=f"Sparse data was passed for {entrance.split(':')[1]}"):
        call(torch.tensor(value).to_sparse())


@pytest.mark.parametrize("entrance", [name for name in MATRICES if name not in DENSE_ONLY])
def test_a_sparse_tensor_is_accepted_for_every_matrix(entrance):
    value, call = NUMBERS[entrance]
    found, expected = (
        result.toarray() if sparse.issparse(result) else result
        for result in (call(torch.tensor(value).to_sparse()), call(sparse.csr_array(value)))
    )
    assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


class OnGPU(torch.Tensor):
    device = torch.device("cuda:0")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda t: t.as_subclass(OnGPU), r"is on a GPU.*cuda:0.*\.cpu\(\)"),
        (lambda t: torch.nested.nested_tensor([t[0], t[1, :3]]), "nested.*pad or stack"),
        (lambda t: t[None].to_sparse(), "sparse tensor with 3 dimensions"),
        (lambda t: torch.masked.masked_tensor(t, t > 0), "MaskedTensor.*plain tensor"),
        (lambda t: torch.nn.UninitializedParameter(), "[Uu]ninitialized"),
        (lambda t: t.view(torch.bits8), "bits8.*float32"),
    ],
    ids=["gpu", "nested", "sparse", "masked", "uninitialized", "bits"],
)
def test_what_cannot_be_read_is_refused_with_the_cause(make, message):
    with pytest.raises(TypeError, match=rf"^A\b.*{message}"):
        quietly(lambda t: solve(make(t)))


def test_labels_in_a_list_of_tensors_are_compared_by_value():
    labels = list(torch.tensor(GROUPS))
    assert_array_equal(solve(column_groups=labels), solve(column_groups=GROUPS))


def test_select_may_return_a_tensor():
    class Largest(Solver):
        def select(self, A, y, n_nonzero_coefs, tol):
            return torch.tensor(A.T @ y).abs().topk(n_nonzero_coefs).indices

    assert_least_squares(Largest().solve(A, y, 4), A, y)


def test_the_padded_form_indexes_a_table():
    table = torch.tensor(random_matrix((40, 24), dtype=np.float32))
    batch = OLS.solve_many(table.T, np.c_[Y, table[7].numpy()], 3, n_jobs=1)
    indices, values = map(torch.from_numpy, batch.to_padded())
    fits = (table[indices] * values[..., None]).sum(dim=1)
    assert_allclose(fits.numpy(), batch.coef.T @ table.numpy(), atol=1e-5)
