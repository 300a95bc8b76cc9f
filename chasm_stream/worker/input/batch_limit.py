"""Batches that shrink while messages are costly, so that no step holds up pages and commits for long."""

_STEP_SECONDS = 0.02
# Below this, a batch's fixed costs would keep a slow worker slow.
_FEWEST = 50


class BatchLimit:
    def __init__(self, batch_size: int) -> None:
        self._batch_size = self.most = batch_size

    def note(self, messages: int, seconds: float) -> None:
        if seconds > _STEP_SECONDS:
            fitting = min(int(messages * _STEP_SECONDS / seconds), self.most)
            self.most = min(max(fitting, _FEWEST), self._batch_size)
        elif messages >= self.most and seconds < _STEP_SECONDS / 2:
            self.most = min(2 * self.most, self._batch_size)
