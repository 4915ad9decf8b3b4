"""The columns of an array, a list of rows, a series or a data frame, with names and types."""

import datetime
from collections.abc import Callable, Hashable, Iterable, Iterator
from enum import Enum, auto
from functools import cached_property, partial
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Kind(Enum):
    """What a column holds, whatever its container calls that."""

    BOOLEAN = auto()
    INTEGER = auto()
    NUMBER = auto()  # any other number
    TEXT = auto()
    CATEGORY = auto()
    TIME = auto()  # dates or durations
    OBJECT = auto()


_NUMBERS = frozenset({Kind.BOOLEAN, Kind.INTEGER, Kind.NUMBER})
_KIND_OF_DTYPE = {
    "b": Kind.BOOLEAN,
    **dict.fromkeys("iu", Kind.INTEGER),
    **dict.fromkeys("fc", Kind.NUMBER),
    **dict.fromkeys("SUT", Kind.TEXT),
    **dict.fromkeys("mM", Kind.TIME),
}


class Column:
    """One column. Its values are read only when they are needed.

    `title` is how an error speaks of it, such as "column 'age' of X". Without a `kind`, the
    values tell it.
    """

    def __init__(
        self,
        label: Hashable,
        title: str,
        read: Callable[[], NDArray[Any]],
        kind: Kind | None = None,
        time_zone: str | None = None,
        levels: Iterable[Hashable] = (),
        is_ordered: bool = False,
        read_item: Callable[[int], Any] | None = None,
    ) -> None:
        self.levels = levels  # in their order, if the column's dtype declares any
        self.is_ordered = is_ordered  # whether that order means anything
        self.label, self.title, self._read, self._read_item = label, title, read, read_item
        self._kind, self._time_zone = kind, time_zone

    @cached_property
    def values(self) -> NDArray[Any]:
        """A vector, in which a missing value is NaN, NaT, None or pandas's NA."""
        return self._read()

    @cached_property
    def kind(self) -> Kind:
        return self._kind or _KIND_OF_DTYPE.get(self.values.dtype.kind) or _infer(self.values)

    @property
    def is_declared_numeric(self) -> bool:
        """Whether a frame's dtype says that it holds numbers. That reads no values."""
        return self._kind in _NUMBERS

    @property
    def holds_times(self) -> bool:
        """Whether they are dates or durations, also as the levels of a category."""
        is_category = self.kind is Kind.CATEGORY
        return self.kind is Kind.TIME or (is_category and self.values.dtype.kind in "mM")

    @property
    def dtype(self) -> str:
        """The dtype of the values, in pandas's spelling: a time has its unit and its zone."""
        name = str(self.values.dtype)
        return f"{name[:-1]}, {self._time_zone}]" if self._time_zone else name

    def items(self, rows: NDArray[Any]) -> list[Any]:
        """Some of the values, in which a date keeps its time zone."""
        if self._time_zone and self._read_item:
            return [self._read_item(row) for row in rows.tolist()]
        return list(self.values[rows])

    def has_nat(self) -> bool:
        if self.values.dtype.kind in "mM":
            return bool(np.isnat(self.values).any())
        times = np.datetime64, np.timedelta64
        return self.kind is Kind.TIME and any(
            isinstance(value, times) and np.isnat(value) for value in self.values
        )

    def to_numbers(self) -> NDArray[Any]:
        """The values as numbers, with NaN for missing ones.

        Times are counts of their unit, and text must spell numbers. The caller refuses either
        beforehand where it has no use for them.
        """
        values = self.values
        if values.dtype.kind in "biufc":
            return values
        if values.dtype == object:
            values = np.where([is_missing(value) for value in values], np.nan, values)
        try:
            return values.astype(float)
        except (TypeError, ValueError) as error:
            message = f"{self.title} must hold numbers, not text or other objects: {error}"
            raise type(error)(message) from None


class Table:
    """`data` by columns. A vector is one column. `name` is the argument's, for errors."""

    def __init__(self, data: Any, name: str) -> None:
        self.name, self._frame = name, as_narwhals(data)
        self._data: Any = (
            data if self._frame is not None or _is_categorical(data) else as_array(data)
        )
        self.ndim: int = len(self._data.shape) if hasattr(self._data, "shape") else 1

    @property
    def n_rows(self) -> int:
        return len(self._data)

    @property
    def holds_numbers(self) -> bool:
        """Whether every column has a dtype of numbers. Objects that are numbers do not count."""
        if self._frame is None:
            return bool(self._data.dtype.kind in "biufc")
        # pandas can tell at once, where narwhals would ask each of many thousand columns.
        dtypes = set(self._data.dtypes) if _is_pandas_frame(self._data) else ()
        if dtypes and all(dtype.kind in "biufc" for dtype in dtypes):
            return True
        return all(column.is_declared_numeric for column in self.columns)

    @cached_property
    def columns(self) -> list[Column]:
        """Empty for an array that is neither a vector nor a matrix."""
        if self._frame is not None:
            return self._frame_columns()
        vectors = {1: [self._data], 2: self._data.T}.get(self.ndim, [])
        kind = Kind.CATEGORY if _is_categorical(self._data) else None
        return [
            Column(j, self._title(j), partial(np.asarray, vector), kind)
            for j, vector in enumerate(vectors)
        ]

    def one_at_a_time(self) -> Iterator[Column]:
        """The columns, each of which lets go of its values when the next is taken."""
        for column in self.columns:
            yield column
            vars(column).pop("values", None)

    def to_numbers(self) -> NDArray[Any]:
        """All columns as by `Column.to_numbers`, in a dtype that holds each."""
        numbers = np.array([column.to_numbers() for column in self.columns]).T
        return numbers[:, 0] if self.ndim == 1 else numbers

    def _title(self, label: Hashable) -> str:
        return self.name if self.ndim == 1 else f"column {label!r} of {self.name}"

    def _frame_columns(self) -> list[Column]:
        frame, columns = self._frame, []
        labels = self._data.columns.tolist() if _is_pandas_frame(self._data) else frame.columns
        for label, (key, dtype) in zip(labels, frame.schema.items(), strict=True):
            read = partial(_read_column, frame, key)
            zone = getattr(dtype, "time_zone", None)
            kind, levels = _declared_kind(dtype), getattr(dtype, "categories", ())
            is_ordered, item = bool(len(levels)), partial(frame.item, column=key)
            if kind is Kind.CATEGORY and _is_pandas_frame(self._data):
                own = self._data.dtypes.iloc[key]
                levels, is_ordered = getattr(own, "categories", ()), getattr(own, "ordered", False)
            title = self._title(label)
            columns.append(Column(label, title, read, kind, zone, levels, is_ordered, item))
        return columns


def is_frame(data: Any) -> bool:
    """Whether `data` is a data frame or a series."""
    if not (hasattr(data, "to_numpy") or hasattr(data, "column_names")):
        return False  # without the cost of an import
    from narwhals.stable.v2 import dependencies

    return dependencies.is_into_dataframe(data) or dependencies.is_into_series(data)


def as_narwhals(data: Any) -> Any:
    """A frame or a series as a narwhals DataFrame, or None for anything else.

    The columns of a pandas frame are numbered, since narwhals refuses labels that repeat.
    """
    if not is_frame(data):
        return None
    import narwhals.stable.v2 as nw

    if _is_pandas_frame(data):
        data = data.copy(deep=False)  # set_axis would copy the values before pandas 3
        data.columns = range(data.shape[1])
    wrapped = nw.from_native(data, allow_series=True)
    return wrapped.to_frame() if isinstance(wrapped, nw.Series) else wrapped


def replace_columns(data: Any, columns: dict[int, NDArray[Any]]) -> Any:
    """A copy of a matrix with these columns at these positions. A frame stays one."""
    if (frame := as_narwhals(data)) is None:
        array = data if np.ma.isMaskedArray(data) else as_array(data)
        is_numeric = array.dtype.kind in "biuf"
        dtype = np.float32 if array.dtype == np.float32 else float if is_numeric else object
        array = array.astype(dtype)
        for j, values in columns.items():
            array[:, j] = values
        return array
    import narwhals.stable.v2 as nw

    backend, keys = frame.implementation, frame.columns
    series = (nw.new_series(keys[j], values, backend=backend) for j, values in columns.items())
    native = frame.with_columns(series).to_native()
    return native.set_axis(data.columns, axis=1) if hasattr(native, "set_axis") else native


def is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True
    except ValueError:  # nor has an array
        return False


def as_array(data: Any) -> NDArray[Any]:
    array = np.asarray(data)
    # NumPy makes text of the numbers in a list that has both.
    is_mixed = array.dtype.kind in "SU" and isinstance(data, list | tuple)
    return np.array(data, object) if is_mixed else array


def _read_column(frame: Any, key: Hashable) -> NDArray[Any]:
    import narwhals.stable.v2 as nw

    column = frame.get_column(key)
    if column.dtype in (nw.Int128, nw.UInt128):  # which NumPy lacks
        return np.array(column.to_list(), object)
    return np.asarray(column.to_numpy())


def _is_pandas_frame(data: Any) -> bool:
    return hasattr(data, "iloc") and data.ndim == 2


def _is_categorical(data: Any) -> bool:
    """For a pandas Categorical, which is no series, and whose array would not say what it is."""
    return getattr(getattr(data, "dtype", None), "name", None) == "category"


def _declared_kind(dtype: Any) -> Kind | None:
    """For a narwhals dtype. None if only the values can tell."""
    import narwhals.stable.v2 as nw

    if dtype.is_numeric():
        return Kind.INTEGER if dtype.is_integer() else Kind.NUMBER
    if dtype in (nw.Datetime, nw.Date, nw.Duration):
        return Kind.TIME
    if dtype in (nw.Categorical, nw.Enum):
        return Kind.CATEGORY
    return Kind.BOOLEAN if dtype == nw.Boolean else None


def _infer(objects: NDArray[Any]) -> Kind:
    types = {type(value) for value in objects}

    def any_is(*classes: Any) -> bool:
        return any(issubclass(found, classes) for found in types)

    if any_is(str, bytes):
        return Kind.TEXT
    if any_is(np.datetime64, np.timedelta64, datetime.date, datetime.timedelta):
        return Kind.TIME
    types = {type(value) for value in objects if not is_missing(value)}
    for kind, classes in (
        (Kind.BOOLEAN, (bool, np.bool_)),
        (Kind.INTEGER, (Integral, np.bool_)),
        (Kind.NUMBER, (Number, np.bool_)),
    ):
        if types and all(issubclass(found, classes) for found in types):
            return kind
    return Kind.OBJECT if types else Kind.NUMBER
