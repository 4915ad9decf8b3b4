"""Dynamical systems whose equations are polynomials, and their trajectories."""

import numpy as np
from scipy.integrate import solve_ivp

# For each system its first state, its duration and, for each variable, the terms of its
# derivative. A term is written as its variables: "xxy" is x²y, and "" is the constant.
SYSTEMS = {
    "Lorenz": (
        [-8, 8, 27],
        10,
        [{"x": -10, "y": 10}, {"x": 28, "y": -1, "xz": -1}, {"z": -8 / 3, "xy": 1}],
    ),
    "Rössler": (
        [3, 5, 0],
        50,
        [{"y": -1, "z": -1}, {"x": 1, "y": 0.2}, {"": 0.2, "z": -5.7, "xz": 1}],
    ),
    "Van der Pol": ([2, 0], 25, [{"y": 1}, {"x": -1, "y": 2, "xxy": -2}]),
    "Lotka-Volterra": ([10, 5], 25, [{"x": 1, "xy": -0.1}, {"y": -1.5, "xy": 0.075}]),
    "Duffing": ([2, 0], 25, [{"y": 1}, {"x": 1, "y": -0.2, "xxx": -1}]),
    "cubic oscillator": ([2, 0], 25, [{"xxx": -0.1, "yyy": 2}, {"xxx": -2, "yyy": -0.1}]),
    "Halvorsen": (
        [-5, 0, 0],
        20,
        [
            {"x": -1.4, "y": -4, "z": -4, "yy": -1},
            {"y": -1.4, "z": -4, "x": -4, "zz": -1},
            {"z": -1.4, "x": -4, "y": -4, "xx": -1},
        ],
    ),
}
NOISE_LEVELS = 0, 0.001, 0.01
N_STEPS = 5000


def powers(term, n_variables):
    return tuple(term.count(variable) for variable in "xyz"[:n_variables])


def trajectory(name):
    """The times, and the states at them."""
    start, duration, equations = SYSTEMS[name]
    terms = [(np.array([powers(t, len(start)) for t in e]), [*e.values()]) for e in equations]

    def derivative(_, state):
        return [np.prod(state**exponents, axis=1) @ weights for exponents, weights in terms]

    times = np.linspace(0, duration, N_STEPS)
    options = {"method": "DOP853", "t_eval": times, "rtol": 1e-10, "atol": 1e-10}
    return times, solve_ivp(derivative, (0, duration), start, **options).y.T


def cases(seed=0):
    """Each system at each level of noise, which is a share of each variable's deviation."""
    rng = np.random.default_rng(seed)
    for name in SYSTEMS:
        times, states = trajectory(name)
        for level in NOISE_LEVELS:
            noise = level * states.std(axis=0) * rng.normal(size=states.shape)
            yield name, level, times, states + noise


def identify(optimizer, times, states, degree=4):
    """PySINDy's model. `optimizer` is None for its default."""
    import pysindy

    model = pysindy.SINDy(
        optimizer,
        pysindy.PolynomialLibrary(degree),
        pysindy.SmoothedFiniteDifference(),
    )
    return model.fit(states, t=times[1] - times[0])


def is_exact(model, name):
    """Whether the model has the system's terms, and no others."""
    exponents = [tuple(row) for row in model.feature_library.powers_]
    found = [{exponents[j] for j in np.flatnonzero(row)} for row in model.coefficients()]
    return found == [{powers(term, len(found)) for term in terms} for terms in SYSTEMS[name][2]]
