from tests.support.fleet import Turbines


def test_with_derive_given_limits_and_accept_a_killed_worker_leaves_the_alarms_of_detect(deployment):
    recalibration = {"keys": "turbine-1", "from": "2023-11-14T22:33:00Z", "until": "2023-11-14T22:34:00Z"}
    deployment.settings |= Turbines.SETTINGS | {"watch": ["power", "rise"]}
    deployment.settings["expect"] = [recalibration | {"accept": True}]
    deployment.create_input(3)
    events, worker = Turbines(6).events(2000), deployment.start(checkpoint_interval=0.5).wait_until_ready()
    deployment.send(events[:5000])
    deployment.wait_until_caught_up()
    deployment.send(events[5000:8000])
    worker.kill()
    deployment.send(events[8000:])
    deployment.run_to_end()
    expected = deployment.detected(events)
    for words in "is expected at wind", "limit":
        assert [alarm for alarm in expected if words in alarm["summary"]]
    assert deployment.findings() == expected
