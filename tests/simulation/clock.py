"""An event loop whose clock jumps to the next timer, and which runs no threads."""

import asyncio
import selectors
from unittest import mock

EPOCH = 1_700_000_000


class _Jumping(selectors.SelectSelector):
    now = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for another"
        self.now += timeout + 1e-6  # so that a busy loop uses up time too
        return []


class _Loop(asyncio.SelectorEventLoop):
    def time(self):
        return self._selector.now

    def run_in_executor(self, executor, work, *arguments):
        future = self.create_future()
        try:
            future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


def run(coroutine):
    with asyncio.Runner(loop_factory=lambda: _Loop(_Jumping())) as runner:
        loop = runner.get_loop()
        with mock.patch.multiple("time", monotonic=loop.time, time=lambda: EPOCH + loop.time()):
            return runner.run(coroutine)
