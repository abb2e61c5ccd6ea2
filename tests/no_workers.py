from headsmith.flows.pool import Pool


class NoWorkers(Pool):
    """The flows' tasks run in this process, which has the models or their stand-ins."""

    def __init__(self, *_, **__):
        super().__init__(None)

    def __exit__(self, *_):
        pass

    def _places(self):
        return [0]

    def _start(self, place, call):
        pass

    def _wait(self):
        call = self._running.pop(0)
        return call, call.task(**call.parameters)
