"""What windfill raises, warns and tells."""

import logging


class WindfillError(Exception):
    """Base of every error that the user, not a maintainer, can mend."""


class InputError(WindfillError, ValueError):
    """Data or options that cannot be used as given."""


class ModelError(WindfillError):
    """A model that cannot be found, loaded or built."""


class OutputError(WindfillError):
    """A result that cannot be written."""


class DownloadError(WindfillError):
    """Data that the Climate Data Store did not deliver."""


class WindfillWarning(UserWarning):
    """The work went on, but a part of the input or of the answer is missing."""


def notice(message: str) -> None:
    """Tell the user what was understood or done."""
    # Python shows this level on stderr with no set-up, and the usual logging calls silence it.
    logging.getLogger("windfill").warning("%s", message)
