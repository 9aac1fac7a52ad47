"""With a cold cache, one process compiles the updates here while the others run tests that need no kernel."""

import pytest

from pmwa_dask._planning.warm_up import Example, Use, is_compiled, warm_up
from pmwa_dask._updates import UPDATES

pytestmark = pytest.mark.xdist_group("warming-up")

MOST_USED_FIRST = sorted(UPDATES, key=lambda update: update.word != "strings")


@pytest.mark.parametrize("update", MOST_USED_FIRST, ids=lambda update: type(update).__name__)
def test_warming_up_leaves_the_kernels_of_an_update_in_the_cache(update):
    for use in Use:
        warm_up(Example(update, use))
        assert is_compiled(Example(update, use))
