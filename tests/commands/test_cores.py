import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from charges.demo import _cores

pytestmark = pytest.mark.skipif(len(_cores.allowed()) < 2, reason="needs a choice of cores")


def test_a_thread_that_starts_on_one_core_gets_them_all_back():
    allowed = _cores.allowed()
    core = _cores.current()
    assert len(core) == 1
    assert core < allowed
    with ThreadPoolExecutor(1) as pool:
        with _cores.only(core):
            thread = pool.submit(threading.get_native_id).result()
            assert os.sched_getaffinity(thread) == core
        assert os.sched_getaffinity(thread) == allowed
    assert _cores.allowed() == allowed


def test_no_cores_means_no_change():
    allowed = _cores.allowed()
    with _cores.only(set()):
        assert _cores.allowed() == allowed
