"""The error that a person can act on."""


class ChasmError(Exception):
    """A problem with settings, input or surroundings. Commands print it without a traceback."""
