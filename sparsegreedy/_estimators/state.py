"""Keeps private classes out of an estimator's pickle, so that they are free to move."""

from typing import Any


def flatten_state(state: dict[str, Any], name: str) -> dict[str, Any]:
    """`state` with the object under `name`, if any, as a dict of its attributes."""
    return state | {name: dict(vars(state[name]))} if name in state else state


def restore_state(state: dict[str, Any], name: str, cls: type[Any]) -> dict[str, Any]:
    """The reverse. Versions up to 0.2 stored the object itself, which is left as it is."""
    if not isinstance(state.get(name), dict):
        return state
    restored = object.__new__(cls)
    vars(restored).update(state[name])
    return state | {name: restored}
