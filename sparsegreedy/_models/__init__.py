"""The model search behind every estimator. It is given numbers, and knows nothing of frames.

    Data + Rules --> Search --> Path --> Criterion or cross-validation --> Fitted

data, coded   the weighted rows, and an X whose categories are held as codes
rules         the options, checked
losses        least squares and the families of generalised linear models
search        what every search offers
solved/       the search that runs a solver, for least squares
stepwise/     the search that adds and removes one feature at a time, for any loss
path          the models that a search has found
criterion     picks from a path by an information criterion, with the help of:
gains         what a step is worth, by the textbook or by:
evidence      the test of a feature against the variance that the data show
bulk          a second test, for features whose evidence seems to lie in a few rows
classes       the misfit of small classes
folds         picks from a path by cross-validation
selection     from the data to the fitted model, by those parts
estimates     what a summary shows, and whether its errors are robust
dependence    columns that add nothing to others
"""
