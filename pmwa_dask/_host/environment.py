"""Changes to this process's environment that do not last."""

import contextlib
import os
from collections.abc import Iterable, Iterator


@contextlib.contextmanager
def variables_restored(names: Iterable[str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
