"""From exceptions to messages and exit statuses."""

import contextlib
import sys
import traceback
from collections.abc import Iterator

from pmwa_dask._errors import BAD_INPUT, FAILED, STOPPED, DiskFull, InputError, RunError, Stopped
from pmwa_dask._log import log


@contextlib.contextmanager
def exit_status() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        message, status = f"error: {error}", BAD_INPUT
    except DiskFull as error:  # a script that ran it again would get no further
        message, status = f"error: {error}", FAILED
    except Stopped as error:
        message, status = str(error), STOPPED
    except KeyboardInterrupt:
        message, status = "interrupted; a run continues from its last checkpoint", STOPPED
    except BrokenPipeError:
        raise  # the reader has had enough, as `head` does; Click ends quietly
    except EOFError:  # Click would take it for the user's wish, and say only "Aborted!"
        message, status = traceback.format_exc(), FAILED
    except (RunError, MemoryError, OSError) as error:
        message, status = f"error: {str(error) or 'out of memory'}", FAILED
    else:
        return
    log(message)
    sys.exit(status)
