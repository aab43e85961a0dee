"""Failures that the user hears of in one line."""

import re


class InputError(Exception):
    """Bad input or usage. The exit status is 2."""


class ServiceError(Exception):
    """A server is out of reach or in a state that we cannot use. The exit status is 1."""


class OutageError(ServiceError):
    """A server is out of action for now. A worker waits for it; other commands fail."""


class TooLargeError(ServiceError):
    """Kafka will not take a record of this size."""


class RestartError(ServiceError):
    """The worker's connections or its state are no good any more, and it must begin again."""


def without_passwords(text: str) -> str:
    return re.sub(r"(?<=://)\S*@", "***@", text)
