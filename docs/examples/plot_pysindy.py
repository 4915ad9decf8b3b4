"""
Finding differential equations with PySINDy
===========================================

`PySINDy <https://pysindy.readthedocs.io>`_ explains the derivatives of a trajectory by a few
polynomial terms. Its default drops the terms with small coefficients, and so here it loses the one
through which predators and prey meet. Best-subset search keeps what explains the data.

This example needs ``pip install pysindy``.
"""

import matplotlib.pyplot as plt
import numpy as np
import pysindy
from scipy.integrate import solve_ivp

from sparsegreedy.linear_model import GreedyRegressor


def lotka_volterra(_, state):
    prey, predators = state
    return prey - 0.1 * prey * predators, 0.075 * prey * predators - 1.5 * predators


times = np.linspace(0, 25, 2500)
states = solve_ivp(lotka_volterra, (0, 25), [10, 5], t_eval=times, rtol=1e-9).y.T
states += 0.01 * states.std(axis=0) * np.random.default_rng(0).normal(size=states.shape)

# The library has its own constant term. `min_gain` keeps out the terms that would only fit the
# error of the numerical derivatives.
regressor = GreedyRegressor(solver="swap", min_gain=1e-4, fit_intercept=False)
optimizers = {"PySINDy's default": None, "sparsegreedy": pysindy.WrappedOptimizer(regressor)}
models = {}
for name, optimizer in optimizers.items():
    model = pysindy.SINDy(
        optimizer, pysindy.PolynomialLibrary(4), pysindy.SmoothedFiniteDifference()
    )
    models[name] = model.fit(states, t=times[1], feature_names=["prey", "predators"])
    print(name)
    model.print()

# %%
# The equations that were found, run from the first state.

_, panel = plt.subplots(figsize=(7, 3.5), layout="constrained")
panel.plot(times[::20], states[::20, 0], "k.", markersize=4, label="measured")
for (name, model), style in zip(models.items(), ("--", "-"), strict=True):
    panel.plot(times, model.simulate(states[0], times)[:, 0], style, label=name)
panel.set(xlabel="time", ylabel="prey", ylim=(0, 60))
_ = panel.legend(ncols=3, loc="upper center")
