import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from storage.sql.sharing import GroupCommit
from tests.waiting import eventually


@pytest.mark.parametrize("bad", [None, 3])
def test_what_waits_is_committed_together_and_a_bad_item_fails_alone(bad):
    entered, go, commits = threading.Event(), threading.Event(), []

    def commit(items):
        entered.set()
        go.wait()
        if bad in items:
            raise ValueError("bad")
        commits.append(sorted(items))

    group = GroupCommit(commit)
    with ThreadPoolExecutor(6) as pool:
        calls = [pool.submit(group.submit, 0)]
        entered.wait()
        calls += [pool.submit(group.submit, item) for item in range(1, 6)]
        eventually(lambda: len(group._waiting) == 5)
        go.set()
    assert [call.exception() is not None for call in calls] == [n == bad for n in range(6)]
    expected = [[0], [1], [2], [4], [5]] if bad else [[0], [1, 2, 3, 4, 5]]
    assert sorted(commits) == expected
