"""Apache Kafka as a pod. Java and the jars are copied in, so that the cluster needs no other image."""

import platform
import subprocess
from contextlib import ExitStack
from pathlib import Path

import trustme
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from cryptography.hazmat.primitives import serialization

from tests.cluster.namespace import eventually
from tests.support.components import conda_environment, kafka_classpath
from tests.support.kafka import QUIET, Cluster, cluster_properties
from tests.support.waiting import free_port

PASSWORD = "correct-horse"
_PORTS = {"PLAIN": 9092, "SCRAM": 9093, "MUTUAL": 9094}
_PROTOCOLS = {"PLAIN": "PLAINTEXT", "SCRAM": "SASL_SSL", "MUTUAL": "SSL"}
_START = f"""
until [ -e copied ]; do sleep 1; done
set -e -- jvm/bin/java -Xmx1g -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -cp 'kafka/*' \
  -Dorg.slf4j.simpleLogger.defaultLogLevel=warn
"$@" kafka.tools.StorageTool format -t AAAAAAAAAAAAAAAAAAAAAg -c server.properties \
  --add-scram 'SCRAM-SHA-512=[name=worker,password={PASSWORD}]'
exec "$@" kafka.Kafka server.properties
"""


def java_home():
    return conda_environment("openjdk-17", "--no-deps", "openjdk=17") / "lib" / "jvm"


class BrokerPod(Cluster):
    """Tests reach it by a forwarded port, and pods at `address`. Its clients' files are in `folder`."""

    def __init__(self, namespace, image, folder):
        self._namespace, self._image, self.folder = namespace, image, folder
        self._port = free_port()
        self.bootstrap_servers = f"127.0.0.1:{self._port}"
        self.client = {"bootstrap.servers": self.bootstrap_servers, "logger": QUIET}
        self.client["reconnect.backoff.max.ms"] = 500
        self.admin = AdminClient(self.client)

    def __enter__(self):
        self._ip = self._create_pod()
        self._write_credentials()
        self._write_properties()
        self._copy_files()
        with ExitStack() as self._cleanup:
            self._cleanup.enter_context(self._namespace.serving("port-forward", "kafka", str(self._port)))
            eventually(self._answers, "Kafka to start")
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def address(self, listener="PLAIN"):
        return f"{self._ip}:{_PORTS[listener]}"

    def _create_pod(self):
        namespace = self._namespace
        container = {
            "name": "kafka",
            "image": self._image,
            "command": ["sh", "-c", _START],
            "workingDir": "/broker",
            "volumeMounts": [{"name": "files", "mountPath": "/broker"}],
            "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
        }
        spec = {
            "containers": [container],
            "volumes": [{"name": "files", "emptyDir": {}}],
            "securityContext": {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
            "restartPolicy": "Never",
            "terminationGracePeriodSeconds": 1,
        }
        eventually(lambda: namespace.get("serviceaccounts")["items"], "the namespace's service account")
        namespace.create("v1", "Pod", "kafka", spec=spec)

        def started():
            status = namespace.get("pod/kafka")["status"]
            assert "ImagePull" not in str(status), f"The cluster can't pull {self._image}."
            return status["phase"] == "Running" and status["podIP"]

        address = eventually(started, "a pod to start")
        machine = namespace.kubectl("exec", "kafka", "--", "uname", "-m").strip()
        assert machine == platform.machine(), f"Run these tests on {machine}, as the cluster's nodes are."
        return address

    def _write_credentials(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.folder / "ca.crt")
        user, broker = authority.issue_cert("worker"), authority.issue_cert(self._ip)
        user.cert_chain_pems[0].write_to_path(self.folder / "user.crt")
        user.private_key_pem.write_to_path(self.folder / "user.key")
        (self.folder / "kafka-password.txt").write_text(PASSWORD + "\n")
        # Java reads only PKCS #8 keys.
        key = serialization.load_pem_private_key(broker.private_key_pem.bytes(), None)
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        (self.folder / "broker.pem").write_bytes(key.private_bytes(*form) + broker.cert_chain_pems[0].bytes())

    def _write_properties(self):
        local = {"PLAINTEXT": self._port, "CONTROLLER": 9091}
        listeners = [f"{name}://127.0.0.1:{port}" for name, port in local.items()]
        listeners += [f"{name}://{self.address(name)}" for name in _PORTS]
        properties = cluster_properties([local], dict.fromkeys(local, "PLAINTEXT") | _PROTOCOLS) | {
            "node.id": 0,
            "listeners": ",".join(listeners),
            "log.dirs": "data",
            "broker.session.timeout.ms": 60_000,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": "ca.crt",
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.scram.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
        }
        lines = (f"{name}={value}\n" for name, value in properties.items())
        (self.folder / "server.properties").write_text("".join(lines))

    def _copy_files(self):
        jars = Path(kafka_classpath()).parent
        pack = ["tar", "-c", "--exclude=jmods", "--exclude=src.zip", "-C", java_home().parent, "jvm"]
        pack += ["-C", jars.parent, jars.name, "-C", self.folder, "server.properties", "broker.pem", "ca.crt"]
        with subprocess.Popen(pack, stdout=subprocess.PIPE) as packing:
            unpack = ("sh", "-c", "tar -x && touch copied")
            self._namespace.kubectl("exec", "-i", "kafka", "--", *unpack, stdin=packing.stdout)

    def _answers(self):
        is_running = self._namespace.get("pod/kafka")["status"]["phase"] == "Running"
        assert is_running, self._namespace.kubectl("logs", "kafka")
        try:
            return self.admin.describe_cluster(request_timeout=2).result().nodes
        except KafkaException:
            return False
