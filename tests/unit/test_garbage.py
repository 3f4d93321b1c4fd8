"""Old objects are set aside, but not for ever."""

import gc
import weakref

from fgaops.runtime.garbage import Elders


class Cycle:
    def __init__(self):
        self.itself = self


def test_an_old_cycle_is_collected_late_and_a_new_one_at_once():
    moments = iter([0, 1, 20, 20, 31, 32])
    elders, old = Elders(lambda: next(moments)), Cycle()

    def collect():
        elders("start", {"generation": 2})
        gc.collect()
        elders("stop", {"generation": 2})

    try:
        collect()
        old, new = weakref.ref(old), weakref.ref(Cycle())
        collect()
        assert (old() is None, new() is None) == (False, True)
        collect()
        assert old() is None
    finally:
        gc.unfreeze()
