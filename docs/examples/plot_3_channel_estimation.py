"""
Complex channel estimation
==========================

A radio channel with 6 echoes among 128 delays is estimated from 40 noisy pilot tones.
Least squares has too few equations; a sparse solver has plenty.
"""

import matplotlib.pyplot as plt
import numpy as np

import sparsegreedy

rng = np.random.default_rng(0)
channel = np.zeros(128, complex)
channel[rng.choice(128, 6, replace=False)] = rng.normal(size=(6, 2)) @ [1, 1j]
pilots = rng.choice(256, 40, replace=False)
A = np.exp(-2j * np.pi * np.outer(pilots, np.arange(128)) / 256)
y = A @ channel + 0.1 * rng.normal(size=(40, 2)) @ [1, 1j]

solution = sparsegreedy.get_solver("aols").solve(A, y, atol=1.2 * 0.1 * 80**0.5)

_, panel = plt.subplots(figsize=(8, 3.5), layout="constrained")
panel.plot(abs(np.linalg.lstsq(A, y, rcond=None)[0]), color="gray", label="least squares")
panel.vlines(np.arange(128), 0, abs(channel), label="true echoes")
panel.plot(solution.support, abs(solution.coef[solution.support]), "C1o", label="AOLS")
panel.set(xlabel="delay", ylabel="gain")
_ = panel.legend()
