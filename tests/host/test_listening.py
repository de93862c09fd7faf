import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from eegkit import EegkitWarning
from eegkit._core.errors import emit
from eegkit.plugin import warnings_aside


def test_only_the_own_threads_fitting_warnings_are_warnings_aside():
    filters = list(warnings.filters)
    with warnings_aside(containing="own") as heard, ThreadPoolExecutor(1) as pool:
        warnings.warn("my own", EegkitWarning, stacklevel=1)
        assert isinstance(pool.submit(warnings.warn, "its own", EegkitWarning).exception(), EegkitWarning)
        for text, category in [("my own", RuntimeWarning), ("another", EegkitWarning)]:
            with pytest.raises(category):
                warnings.warn(text, category, stacklevel=1)
    assert (heard, warnings.filters) == (["my own"], filters)


def test_the_filters_stay_fit_for_libraries_that_copy_check_and_pickle_them():
    from sklearn.utils.parallel import Parallel, delayed

    def work():
        return Parallel(2, prefer="threads")(delayed(abs)(-n) for n in range(3))

    with warnings_aside(), warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        for _, message, category, _, _ in pickle.loads(pickle.dumps(warnings.filters)):
            assert isinstance(message, re.Pattern | str | None)
            assert issubclass(category, Warning)
        assert work() == pool.submit(work).result() == [0, 1, 2]


def test_the_innermost_fitting_list_takes_a_warning_however_often_it_comes():
    with warnings_aside(Warning) as outer, warnings_aside(UserWarning, "inner") as inner:
        for text in ("an inner one", "an outer one", "an inner one"):
            warnings.warn(text, UserWarning, stacklevel=1)
        emit(["eegkit's own"])
    assert (inner, outer) == (["an inner one"] * 2, ["an outer one", "eegkit's own"])
    with pytest.warns(UserWarning, match="later"):
        warnings.warn("later", UserWarning, stacklevel=1)
