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
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
