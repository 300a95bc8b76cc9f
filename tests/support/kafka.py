"""Apache Kafka on loopback, as real Java processes."""

import base64
import logging
import subprocess
import uuid

from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from tests.support.components import kafka_classpath, require, run_or_fail
from tests.support.network import Network
from tests.support.waiting import free_port, wait_until

QUIET = logging.getLogger("tests.kafka")
QUIET.disabled = True
_QUICK_JVM = ("-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


class Broker:
    def __init__(self, folder, properties, java, ports):
        folder.mkdir(parents=True)
        self.java, self.folder, self.ports, self.process = java, folder, ports, None
        self.config = folder / "server.properties"
        properties = properties | {"log.dirs": folder / "data"}
        self.config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))

    def format(self, cluster_id):
        run_or_fail(*self.java, "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", self.config)

    def start(self):
        with (self.folder / "broker.log").open("ab") as log:
            self.process = subprocess.Popen([*self.java, "kafka.Kafka", self.config], stdout=log, stderr=log)

    def stop(self):
        self.process.terminate()
        self.process.wait(120)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Cluster:
    """`listeners` maps the names of extra listeners to their protocols; `ports` then has their ports.

    `advertised` gives, for a listener, the port of something that stands before it. If `proxied`, all
    connections go through `network`.
    """

    def __init__(
        self, folder, size=1, properties=None, listeners=None, jvm=_QUICK_JVM, advertised=None, proxied=False
    ):
        java = [require("java", "default-jre-headless"), *jvm, "-cp", kafka_classpath()]
        java.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | (listeners or {})
        ports = [{name: free_port() for name in protocols} for _ in range(size)]
        self.ports = ports[0]
        self.network = Network()
        fronts = [
            {name: self.network.proxy(node, port) if proxied else port for name, port in own.items()}
            | (advertised or {})
            for node, own in enumerate(ports)
        ]
        self.bootstrap_servers = ",".join(f"127.0.0.1:{own['PLAINTEXT']}" for own in fronts)
        shared = cluster_properties(fronts, protocols) | (properties or {})
        self.brokers = self.network.brokers = [
            Broker(folder / f"broker-{node}", shared | _node_properties(node, own, fronts[node]), java, own)
            for node, own in enumerate(ports)
        ]
        self.client = {"bootstrap.servers": self.bootstrap_servers, "logger": QUIET}
        self.client["reconnect.backoff.max.ms"] = 500
        # The broker creates topics on demand, as by default, and no test's own client should ask it to.
        self.client["allow.auto.create.topics"] = False
        self.admin = AdminClient(self.client)

    def __enter__(self):
        cluster_id = "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]
        try:
            for broker in self.brokers:
                broker.format(cluster_id)
                broker.start()
            self.wait_until_up()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for broker in self.brokers:
            broker.kill()
        self.network.close()

    def wait_until_up(self):
        wait_until(self._all_up, "Kafka to start")

    def create_topic(self, name, partitions, config=None, **placement):
        topic = NewTopic(name, partitions, config=config or {}, **placement)
        self.admin.create_topics([topic])[name].result()
        wait_until(lambda: self._is_led(name, partitions), f"leaders of {name}", interval=0.02)

    def delete_topic(self, name):
        self.admin.delete_topics([name])[name].result()
        wait_until(lambda: name not in self.admin.list_topics(timeout=30).topics, f"{name} to go")

    def partitions(self, topic):
        return self.admin.list_topics(topic, timeout=30).topics[topic].partitions

    def end_offsets(self, topic):
        asked = {TopicPartition(topic, number): OffsetSpec.latest() for number in self.partitions(topic)}
        ends = {at.partition: end.result().offset for at, end in self.admin.list_offsets(asked).items()}
        if min(ends.values(), default=0) < 0:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, f"a leader of {topic} did not answer"))
        return ends

    def is_in_sync(self):
        return self._all_partitions(lambda partition: len(partition.isrs) == len(self.brokers))

    def has_dropped(self, node):
        return self._all_partitions(lambda partition: node not in partition.isrs)

    def _all_partitions(self, condition):
        try:
            topics = self.admin.list_topics(timeout=2).topics.values()
        except KafkaException:
            return False
        return all(condition(partition) for topic in topics for partition in topic.partitions.values())

    def _is_led(self, topic, partitions):
        try:
            return len(self.partitions(topic)) == partitions and len(self.end_offsets(topic)) == partitions
        except KafkaException:
            return False

    def _all_up(self):
        for broker in self.brokers:
            assert broker.process.poll() is None, (broker.folder / "broker.log").read_text()[-3000:]
        try:
            return len(self.admin.describe_cluster(request_timeout=1).result().nodes) == len(self.brokers)
        except KafkaException:
            return False


def cluster_properties(ports, protocols):
    size = len(ports)
    return {
        "process.roles": "broker,controller",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{p['CONTROLLER']}" for n, p in enumerate(ports)),
        "inter.broker.listener.name": "PLAINTEXT",
        "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in protocols.items()),
        "default.replication.factor": size,
        "min.insync.replicas": min(size, 2),
        "offsets.topic.num.partitions": 2,
        "offsets.topic.replication.factor": size,
        "transaction.state.log.num.partitions": 2,
        "transaction.state.log.replication.factor": size,
        "transaction.state.log.min.isr": min(size, 2),
        # The rest only shortens waits.
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 6000,
        "log.cleaner.backoff.ms": 500,
        "log.cleaner.dedupe.buffer.size": 16 << 20,
        "log.index.size.max.bytes": 1 << 20,
    }


def _node_properties(node, ports, advertised):
    def addresses(ports):
        return ",".join(f"{name}://127.0.0.1:{port}" for name, port in ports.items())

    return {
        "node.id": node,
        "listeners": addresses(ports),
        "advertised.listeners": addresses(advertised),
    }
