"""From exceptions to messages and exit statuses."""

import contextlib
import sys
from collections.abc import Iterator

from pmwa_dask._errors import InputError, RunError, Stopped
from pmwa_dask._log import log

FAILED = 1
BAD_INPUT = 2
STOPPED = 75


@contextlib.contextmanager
def exit_status() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message, status = f"error: {error}", BAD_INPUT
    except Stopped as error:
        message, status = str(error), STOPPED
    except KeyboardInterrupt:
        message, status = "interrupted; a run continues from its last checkpoint", STOPPED
    except BrokenPipeError:
        raise  # the reader has had enough, as `head` does; Click ends quietly
    except (RunError, MemoryError, OSError) as error:
        message, status = f"error: {str(error) or 'out of memory'}", FAILED
    else:
        return
    log(message)
    sys.exit(status)
