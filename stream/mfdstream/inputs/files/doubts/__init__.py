"""Hold a column's values against its title. Where they do not fit, stop and name the flag."""
