"""From weighted samples to the solver's least-squares models.

criterion, folds           the choice of a size
weights, classes           what a criterion makes of weights and of small classes
search, path, dependence   the solver's models of one size and of all
rules, samples             the checked parameters and data
problem                    which design the solver gets:
design                     one with a row for each sample,
reduced, moments           or one with a row for each feature
"""
