"""The library's one setting: how much memory a call may use."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from copy import copy
from typing import Any

from .validation import check_real

_VARIABLE = "SPARSEGREEDY_WORKING_MEMORY"
_MIB = 2**20


class _Settings:
    def __init__(self, working_memory: Any, name: str = "working_memory") -> None:
        self.change(working_memory, name)

    def change(self, working_memory: Any, name: str = "working_memory") -> None:
        mebibytes = check_real(working_memory, f"{name}, in MiB,", ends="()")
        self.working_memory, self.n_bytes = working_memory, int(min(mebibytes * _MIB, 2**60))


def _from_environment() -> _Settings:
    text = os.environ.get(_VARIABLE) or "2048"
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"{_VARIABLE} must be a number of MiB, not {text!r}") from None
    return _Settings(int(number) if number.is_integer() else number, _VARIABLE)


# Outside `config_context`, all threads share the default.
_settings = ContextVar("sparsegreedy's settings", default=_from_environment())  # noqa: B039


def get_config() -> dict[str, Any]:
    """The current settings, as `set_config` takes them.

    Returns
    -------
    dict
        A copy: changing it changes nothing.

    Examples
    --------
    >>> import sparsegreedy
    >>> list(sparsegreedy.get_config())
    ['working_memory']
    """
    return {"working_memory": _settings.get().working_memory}


def set_config(working_memory: float | None = None) -> None:
    """Change the settings for the whole process or, inside `config_context`, until it ends.

    Parameters
    ----------
    working_memory : float, optional
        The most memory, in MiB, that a call allocates beyond its input and its result, on all
        its threads together. A smaller budget gives the same answer, perhaps more slowly; see
        :ref:`memory`. None leaves it as it is. It starts at 2048, or at the value of the
        environment variable ``SPARSEGREEDY_WORKING_MEMORY``.

    Examples
    --------
    >>> import sparsegreedy
    >>> before = sparsegreedy.get_config()
    >>> sparsegreedy.set_config(working_memory=256)
    >>> sparsegreedy.get_config()
    {'working_memory': 256}
    >>> sparsegreedy.set_config(**before)
    """
    if working_memory is not None:
        _settings.get().change(working_memory)


@contextmanager
def config_context(*, working_memory: float | None = None) -> Iterator[None]:
    """Change the settings inside a ``with`` block.

    They hold for this thread, and for the threads, processes and Dask workers to which its
    calls give work.

    Parameters
    ----------
    working_memory : float, optional
        As in `set_config`.

    Examples
    --------
    >>> import sparsegreedy
    >>> with sparsegreedy.config_context(working_memory=64):
    ...     print(sparsegreedy.get_config())
    {'working_memory': 64}
    """
    token = _settings.set(copy(_settings.get()))
    try:
        set_config(working_memory)
        yield
    finally:
        _settings.reset(token)


def working_bytes() -> int:
    return _settings.get().n_bytes


def with_working_bytes(n_bytes: int) -> AbstractContextManager[None]:
    """For the calls that a larger one makes, with what it has left of the budget."""
    return config_context(working_memory=max(n_bytes, 1) / _MIB)


def block_length(n_entries: int, entry_bytes: int) -> int:
    """How many entries a loop over blocks should take at a time: `n_entries`, or fewer if
    that many, with `entry_bytes` of temporaries each, would take over a 16th of the budget."""
    return max(1, min(n_entries, _settings.get().n_bytes // (16 * entry_bytes)))
