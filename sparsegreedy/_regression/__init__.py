"""The workings of `sparsegreedy.linear_model`."""
