"""A pytest plugin that puts our names in the place of scikit-learn's own."""

from sklearn import decomposition, linear_model

from sparsegreedy import compat


def pytest_configure():
    """Not at import, since the search for doctests imports this file too."""
    for name in compat.__all__:
        home = linear_model if hasattr(linear_model, name) else decomposition
        setattr(home, name, getattr(compat, name))


def pytest_collection_modifyitems(items):
    for module in {item.module for item in items}:
        used = [name for name in compat.__all__ if hasattr(module, name)]
        assert used and all(getattr(module, name) is getattr(compat, name) for name in used)
