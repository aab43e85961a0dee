"""The HTML report of `fit` and `validate`."""
