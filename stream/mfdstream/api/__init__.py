"""The commands as Python functions. Only what `mfdstream.__all__` names is public."""
