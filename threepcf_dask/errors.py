"""The errors that users see. Each message names the file or key, the cause and the mend."""


class InputError(ValueError):
    """A catalogue, configuration or stored run cannot be used as given. The command exits with status 2."""


class RunError(RuntimeError):
    """Good input, but the run could not finish. Finished work is kept. The command exits with status 1."""
