"""Public names for what private modules define."""

import inspect
from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Make a package the home of all in its ``__all__``, so that pickles name only that."""
    for name in namespace["__all__"]:
        thing = namespace[name]
        if inspect.isclass(thing) or inspect.isfunction(thing):
            # doctest skips a method whose home is not that of its class.
            for part in thing, *filter(inspect.isfunction, vars(thing).values()):
                part.__module__ = namespace["__name__"]
