"""Errors whose message is meant for the user, and is shown without a traceback."""


class HeadsmithError(Exception):
    """Something that the user can mend. The message says what, and how."""


class InputError(HeadsmithError):
    """One input is at fault. A batch records it as rejected and goes on."""


class DownloadError(InputError):
    """An input could not be fetched, through no fault of its own. A batch records it as failed."""


class UsageError(HeadsmithError):
    """A flag, a setting or a path is wrong."""


class ModelError(HeadsmithError):
    """A model is missing or damaged. The message says how to get it."""
