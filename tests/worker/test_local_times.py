"""Local times through a worker, in the night in which summer time ends."""

from tests.feeds.test_local_times import night


def test_without_a_zone_a_resampled_key_keeps_the_repeated_hour(deployment):
    deployment.create_input(1)
    deployment.send(("meter", value) for value in night("Europe/Berlin", 1)[1])
    deployment.run_to_end(resample="1m")
    assert deployment.observations(resample="1m") == {"meter": 359}
