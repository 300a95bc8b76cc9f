"""A rolling upgrade under load, and the way back: python -m tests.faults.upgrade OLD_COMMIT

The old release is taken from the repository's history. To go back, it imports its own export,
and the group is deleted, as the changelog says.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.releases import unpack_release
from tests.support.deployment import Deployment
from tests.support.feeding import feeding
from tests.support.fleet import FIRST_TIME, Fleet
from tests.support.kafka import Cluster
from tests.support.waiting import wait_until

PARTITIONS, KEYS, WORKERS = 8, 300, 3


class Load:
    """Each key shifts once, at a time of its own, so a second page for a key would be a repeat."""

    def __init__(self, deployment):
        self.deployment, self.fleet, self.bad = deployment, Fleet(KEYS, changes=0), 0
        shifts = FIRST_TIME + self.fleet.random.integers(300, 1300, KEYS)
        self.shifts_at = dict(zip(self.fleet.names, shifts.tolist(), strict=True))
        self.send(280)

    def send(self, steps):
        events = self.fleet.events(steps)
        for key, event in events:
            event["values"][0] += 40 * (event["ts"] >= self.shifts_at[key])
        self.deployment.send([*events, ("key-0", b"bad")])
        self.bad += 1

    def running(self):
        return feeding(lambda: self.send(2))


def wait_until_shared(*workers):
    def shared():
        held = [len(worker.samples("chasm_committed_offset")) for worker in workers]
        return all(held) and sum(held) == PARTITIONS

    wait_until(shared, "the workers to share the partitions", timeout=600)


def succeed(deployment, *command, **settings):
    done = deployment.command(*command, **settings)
    assert done.returncode == 0, done.stderr
    print(done.stderr, end="")


def report(title, deployment, load):
    alarms = deployment.alarms()
    pages = Counter(alarm["key"] for alarm in alarms if alarm.get("severity", "critical") == "critical")
    restarted = sum(e["restarted_keys"] for w in deployment.workers for e in w.events("partition_restored"))
    repeated = len(alarms) - len({(alarm["key"], alarm["time"]) for alarm in alarms})
    twice = sum(count > 1 for count in pages.values())
    print(
        f"{title}: {load.fleet.step * KEYS:,} events; {len(alarms)} alarms; "
        f"{restarted} keys restarted, {repeated} alarms repeated, "
        f"{twice} keys paged twice.",
        flush=True,
    )
    assert alarms
    assert (restarted, repeated, twice, len(deployment.dead_letters())) == (0, 0, 0, load.bad)


def main():
    folder = Path(tempfile.mkdtemp(prefix="chasm-upgrade-"))
    print(f"Logs are in {folder}.")
    (released := folder / "released").mkdir()
    unpack_release(sys.argv[1], released)
    with Cluster(folder) as kafka:
        for run in calm, troubled_and_back:
            with Deployment(kafka, folder) as deployment:
                # Otherwise an event applied twice would be skipped by its time, and go unseen.
                deployment.settings |= {"late": "apply", "max_key_series": 2, "max_alarm_series": 2}
                # So that a second page is no false alarm.
                deployment.settings["arl0"] = 1e9
                deployment.create_input(PARTITIONS)
                load = Load(deployment)
                deployment.run_to_end(cwd=released)
                run(deployment, load, released)


def calm(deployment, load, released):
    with load.running():
        old, new = start_together(deployment, WORKERS, cwd=released), []
        while old:
            new.append(deployment.start())
            wait_until_shared(*old, *new)
            old.pop().stop()
            wait_until_shared(*old, *new)
    finish(deployment, load, new)
    report("One worker at a time", deployment, load)


def troubled_and_back(deployment, load, released):
    backup = deployment.folder / "before-upgrade.jsonl"
    with load.running():
        old = start_together(deployment, WORKERS, cwd=released)
        succeed(deployment, "state", "export", backup, cwd=released)
        casualty = deployment.start()
        wait_until_shared(*old, casualty)
        casualty.kill()
        for worker in old:
            assert "A newer release wrote" in worker.fatal_message()
        new = start_together(deployment, 2)
    finish(deployment, load, new)
    report("A new worker dies and its partitions fall to old ones", deployment, load)

    with load.running():
        deployment.settings["state_topic"] = f"{deployment.state_topic}-1"
        succeed(deployment, "state", "import", backup, cwd=released)
        deployment.kafka.admin.delete_consumer_groups([deployment.group])[deployment.group].result()
        old = start_together(deployment, 2, cwd=released)
    load.send(150)
    deployment.wait_until_caught_up()
    assert sum(worker.metric("chasm_keys") for worker in old) == KEYS
    assert any(entry["keys"] for worker in old for entry in worker.events("partition_restored"))
    report("The way back", deployment, load)


def start_together(deployment, count, **options):
    workers = [deployment.start(**options) for _ in range(count)]
    wait_until_shared(*workers)
    return workers


def finish(deployment, load, workers):
    deployment.wait_until_caught_up()
    for worker in workers:
        worker.stop()
    deployment.run_to_end()
    assert deployment.observations() == dict.fromkeys(load.fleet.names, load.fleet.step)


if __name__ == "__main__":
    main()
