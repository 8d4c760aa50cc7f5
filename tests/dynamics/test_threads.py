"""The limit on BLAS threads holds while any caller needs it, and no longer."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sparsecmd.common.dynamics.numerics.threads import one_thread


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_overlapping_blocks_give_the_callers_setting_back_even_after_an_error():
    first, second = one_thread(), one_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}
        with pytest.raises(ZeroDivisionError), one_thread():
            raise ZeroDivisionError
        assert threads() == {2}
