"""The errors and the warning that pdecell raises."""

import os
import sys
import warnings


class InputError(ValueError):
    """A model, setting or file is wrong. The command line exits with status 2."""


class SolverError(RuntimeError):
    """The computation failed or has no answer. The command line exits with status 1."""


class AccuracyWarning(UserWarning):
    """A result was computed, but may be less accurate than it looks."""


def warn_inaccurate(message: str) -> None:
    """Issue an AccuracyWarning that points at the caller's line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
