"""Waiting for a file that another program holds for a moment.

On Windows, a file cannot be replaced or deleted, and often not opened, while a virus scanner, the
search indexer or OneDrive has it open. They look at each new file, so they meet ours all the time.
"""

import errno
import time
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: A file that is held for longer is probably open in a spreadsheet, and the user must be told.
WAIT_SECONDS = 2.0
_PAUSE_SECONDS = 0.05
#: The second is for a folder: a deleted file stays in it until its holder lets go.
_SIGNS_OF_HOLDING = (errno.EACCES, errno.ENOTEMPTY)


def retry_if_held(
    action: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Call a function until its file is free. After `WAIT_SECONDS`, its error is raised."""
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            return action(*args, **kwargs)
        except OSError as error:
            if error.errno not in _SIGNS_OF_HOLDING or time.monotonic() >= deadline:
                raise
        time.sleep(_PAUSE_SECONDS)


def remove(path: Path) -> None:
    """Delete a file, if there is one."""
    retry_if_held(path.unlink, missing_ok=True)
