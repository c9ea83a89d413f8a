import threading
from concurrent.futures import ThreadPoolExecutor

from simsat._numba.threads import cached_property


def test_two_objects_compute_a_cached_property_at_once_and_keep_it():
    both = threading.Barrier(2, timeout=20)

    class Waiting:
        @cached_property
        def place(self):
            return both.wait()

    pair = Waiting(), Waiting()
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda each: each.place, pair))
    assert sorted(places) == [0, 1]
    assert [each.place for each in pair] == places
