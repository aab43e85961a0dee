"""Failures that the user hears of in one line."""


class InputError(Exception):
    """Bad input or usage. The exit status is 2."""


class ServiceError(Exception):
    """A server is out of reach or in a state that we cannot use. The exit status is 1."""
