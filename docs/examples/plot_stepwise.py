"""
Stepwise logistic regression
============================

Which of 30 measurements tell a malignant tumour from a benign one? The search adds or removes one
at a time, as R's ``step`` does. A measurement that enters early can become needless later, and
then leaves again.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from sparsegreedy.linear_model import GreedyClassifier

data = load_breast_cancer(as_frame=True)
X, X_fresh, y, y_fresh = train_test_split(
    data.data, data.target_names[data.target], test_size=0.4, random_state=0
)
model = GreedyClassifier(direction="both", criterion="bic").fit(X, y)
steps = pd.DataFrame(model.steps_)

_, panel = plt.subplots(figsize=(7, 4), layout="constrained")
panel.plot(steps.criterion, steps.index, "o-", label="BIC")
panel.plot(steps.deviance, steps.index, "s--", label="deviance")
panel.set_yticks(steps.index, steps.action + " " + steps.feature)
panel.set(xlabel="after the step (lower is better)", title="The steps, from the top down")
panel.invert_yaxis()
_ = panel.legend()

# %%
# The rows that chose the features would overstate their evidence, so the table comes from the
# rows that were held back.

print(f"Accuracy on fresh rows: {model.score(X_fresh, y_fresh):.1%}")
model.summary(X_fresh, y_fresh)
