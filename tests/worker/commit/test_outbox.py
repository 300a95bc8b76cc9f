from hypothesis import given, settings
from hypothesis import strategies as st

from chasm_stream.worker.outbox import Outbox, PendingAlarm

keys = st.sampled_from([b"a", b"b", b"c", b"d"])
posts = st.lists(st.tuples(st.sampled_from(["info", "page", "key", "birth", "replaced"]), keys), max_size=12)


def filled(posted):
    outbox, born = Outbox(), set()
    for number, (what, key) in enumerate(posted):
        if what in ("info", "page"):
            outbox.post_alarm(PendingAlarm(key, bytes(number + 1), what == "page", "level", "", "", 0))
        if what in ("page", "key", "replaced"):
            outbox.post_key(key, 1000 + number)
        if what == "replaced":
            outbox.post_replaced(key, b"replaced/" + key, bytes(number) or None)
        if what == "birth" and key not in born:
            born.add(key)
            outbox.post_birth(key, b"born")
    return outbox


@settings(derandomize=True, deadline=None, max_examples=300)
@given(posts, st.lists(keys, unique=True), st.integers(0, 4000))
def test_a_split_loses_nothing_and_leaves_no_birth_to_overwrite_a_snapshot(posted, saved, room):
    whole, rest, part = filled(posted), filled(posted), Outbox()
    rest.move_keys(((key, 500) for key in saved), room, part)
    rest.move_births(room, part)
    assert {alarm.key for alarm in part.alarms} <= part.keys.keys()
    assert not part.keys.keys() & {*rest.births, *rest.paged, *(alarm.key for alarm in rest.alarms)}
    assert rest.size == Outbox().followed_by(rest).size

    joined = part.followed_by(rest)
    assert (sorted(joined.alarms), joined.replaced) == (sorted(whole.alarms), whole.replaced)
    assert joined.births.keys() == whole.births.keys() - joined.keys.keys()
    assert joined.keys.keys() >= whole.keys.keys()
