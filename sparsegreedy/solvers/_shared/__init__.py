"""What several solvers use.

base         options, and small pieces of linear algebra
tree         the search that `mmp`, `astar` and `viterbi` steer
propagation  expectation propagation, for `reweighted` and `vamp`
"""
