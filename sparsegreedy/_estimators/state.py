"""An estimator's attributes: whole after a failed fit, and without private classes in a pickle."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def restored_on_error(estimator: Any) -> Iterator[None]:
    """A fit that fails, or is interrupted, leaves the estimator as it was."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def flatten_state(state: dict[str, Any], name: str) -> dict[str, Any]:
    """`state` with the object under `name`, if any, as a dict, so that its class may move."""
    return state | {name: dict(vars(state[name]))} if name in state else state


def restore_state(state: dict[str, Any], name: str, cls: type[Any]) -> dict[str, Any]:
    """The reverse. Versions up to 0.2 stored the object itself, which is left as it is."""
    if not isinstance(state.get(name), dict):
        return state
    restored = object.__new__(cls)
    vars(restored).update(state[name])
    return state | {name: restored}
