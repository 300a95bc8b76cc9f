"""How many messages the next batch may have: enough to be cheap, but never holding pages up for long."""

_STEP_SECONDS = 0.02
# Below this, a batch's fixed costs would keep a slow worker slow.
_FEWEST = 50
# A burst may be of costly messages, such as new keys. Batches grow past this as they prove cheap.
_UNPROVEN = 1000


class BatchLimit:
    def __init__(self, batch_size: int) -> None:
        self._batch_size = batch_size
        self.most = min(_UNPROVEN, batch_size)

    def note(self, messages: int, seconds: float) -> None:
        most = max(2 * messages, _UNPROVEN)
        # The time of a handful of messages is mostly the batch's own, unless it is long.
        if seconds > _STEP_SECONDS / 4:
            most = min(most, max(int(messages * _STEP_SECONDS / seconds), _FEWEST))
        self.most = min(most, self._batch_size)
