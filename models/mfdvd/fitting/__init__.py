"""From a history to a model. `fit.py` runs the stages, and says which file holds each."""
