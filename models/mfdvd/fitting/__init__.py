"""From a history to a model. `fit` puts the parts together."""
