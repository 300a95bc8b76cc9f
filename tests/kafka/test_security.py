"""TLS, mutual TLS, SCRAM, OAuth, IAM and ACLs, on a broker that enforces them."""

import re
import signal

import pytest
import trustme
from confluent_kafka import admin
from cryptography.hazmat.primitives import serialization

from tests.kafka.hosted import Gateway, TokenEndpoint, serving
from tests.support.components import ROOT
from tests.support.console import ConsoleProcess
from tests.support.deployment import QUICK_CLIENT
from tests.support.fleet import Fleet
from tests.support.kafka import Cluster
from tests.support.waiting import free_port

PASSWORD = "correct horse battery"
GATEWAY_PORT = free_port()


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("secrets"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name in ("broker", "trusted"):
        issued = authority.issue_cert("127.0.0.1", common_name=name)
        # Java reads only PKCS #8 keys.
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        (folder / f"{name}.pem").write_bytes(key + issued.cert_chain_pems[0].bytes())
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def kafka(secrets):
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": secrets / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": secrets / "ca.pem",
        "ssl.principal.mapping.rules": "RULE:^.*CN=([a-z]+).*$/$1/,DEFAULT",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.scram.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
        "listener.name.renewing.oauthbearer.connections.max.reauth.ms": 2000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:trusted;User:renamed",
    }
    for name in "oauth", "renewing":
        properties[f"listener.name.{name}.sasl.enabled.mechanisms"] = "OAUTHBEARER"
        properties[f"listener.name.{name}.oauthbearer.sasl.jaas.config"] = (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";'
        )
    listeners = {
        "TLS": "SSL",
        "MUTUAL": "SSL",
        "SCRAM": "SASL_SSL",
        "OAUTH": "SASL_PLAINTEXT",
        "RENEWING": "SASL_PLAINTEXT",
        "HOSTED": "PLAINTEXT",
    }
    with Cluster(
        secrets / "kafka", properties=properties, listeners=listeners, advertised={"HOSTED": GATEWAY_PORT}
    ) as cluster:
        strength = admin.ScramCredentialInfo(admin.ScramMechanism.SCRAM_SHA_512, 4096)
        user = admin.UserScramCredentialUpsertion("worker", strength, PASSWORD.encode())
        cluster.admin.alter_user_scram_credentials([user])["worker"].result()
        yield cluster


@pytest.fixture
def connect(kafka, secrets):
    def settings(listener, changes=None):
        properties = {"security.protocol": "ssl", "ssl.ca.location": str(secrets / "ca.pem")}
        if listener == "MUTUAL":
            properties |= dict.fromkeys(
                ["ssl.certificate.location", "ssl.key.location"], str(secrets / "trusted.pem")
            )
        if listener == "SCRAM":
            properties |= {"security.protocol": "sasl_ssl", "sasl.mechanism": "SCRAM-SHA-512"}
            properties |= {"sasl.username": "worker", "sasl.password.file": str(secrets / "password")}
        properties = {name: value for name, value in (properties | (changes or {})).items() if value}
        return {"bootstrap_servers": f"127.0.0.1:{kafka.ports[listener]}", "kafka": QUICK_CLIENT | properties}

    return settings


def grant_documented_acls(deployment, without=()):
    """The table in docs/security.md, so that it can't drift from what a worker needs."""
    resources = {
        "Input topic": ("TOPIC", deployment.input, "LITERAL"),
        "Alarm topic": ("TOPIC", deployment.alarm_topic, "LITERAL"),
        "Dead-letter topic": ("TOPIC", deployment.dead_letter_topic, "LITERAL"),
        "State topic": ("TOPIC", deployment.state_topic, "LITERAL"),
        "Control topic": ("TOPIC", deployment.control_topic, "LITERAL"),
        "Incident topic": ("TOPIC", deployment.incident_topic, "LITERAL"),
        "Notice topic": ("TOPIC", f"{deployment.group}.notices", "LITERAL"),
        "Group": ("GROUP", deployment.group, "LITERAL"),
        "Transactional id": ("TRANSACTIONAL_ID", f"{deployment.group}-", "PREFIXED"),
    }
    page = (ROOT / "docs" / "security.md").read_text()
    bindings = []
    for label, (kind, name, pattern) in resources.items():
        (row,) = re.findall(rf"^\| {label}[^|]*\|(.*)$", page, re.MULTILINE)
        for operation in set(re.findall(r"`(\w+)`", row)) - set(without):
            if label not in without:
                operation = operation.replace("DescribeConfigs", "DESCRIBE_CONFIGS").upper()
                bindings.append(admin.AclBinding(kind, name, pattern, "User:worker", "*", operation, "ALLOW"))
    for future in deployment.kafka.admin.create_acls(bindings).values():
        future.result()


@pytest.mark.parametrize("listener", ["TLS", "MUTUAL", "SCRAM"])
def test_alarms_flow_over_a_secured_connection(deployment, connect, listener):
    grant_documented_acls(deployment)
    deployment.create_input(1)
    deployment.send([*Fleet(2).events(400), ("key-0", b"bad")])
    worker = deployment.run_to_end(**connect(listener), log_level="debug")
    assert all(deployment.outcome())
    assert PASSWORD not in worker.log.read_text()
    assert deployment.command("check", **connect(listener)).returncode == 0
    if listener == "SCRAM":
        deployment.start(**connect(listener)).wait_for(deployment.incidents, "an incident")


def test_a_wrong_password_stops_the_worker_and_is_not_logged(deployment, connect):
    worker = deployment.start(**connect("SCRAM", {"sasl.password.file": "", "sasl.password": "wrong-secret"}))
    assert "user name and password" in worker.fatal_message()
    assert "wrong-secret" not in worker.log.read_text()


def test_a_broker_signed_by_another_authority_is_refused(deployment, connect, secrets):
    worker = deployment.start(**connect("TLS", {"ssl.ca.location": str(secrets / "other-ca.pem")}))
    assert "ssl.ca.location" in worker.fatal_message()


def test_a_missing_client_certificate_stops_the_worker(deployment, connect):
    worker = deployment.start(**connect("MUTUAL", {"ssl.certificate.location": "", "ssl.key.location": ""}))
    assert "ssl.certificate.location" in worker.fatal_message()


@pytest.mark.parametrize(
    ("without", "advice"),
    [("Create", "kafka-topics.sh"), ("Group", "Grant the ACLs"), ("Transactional id", "Grant the ACLs")],
)
def test_a_missing_acl_is_explained(deployment, connect, without, advice):
    grant_documented_acls(deployment, [without])
    deployment.create_input(1)
    assert advice in deployment.start(**connect("SCRAM")).fatal_message()


@pytest.mark.parametrize("may_describe", [False, True])
def test_without_access_to_the_incident_topic_a_worker_names_it_and_never_joins(
    deployment, connect, may_describe
):
    grant_documented_acls(deployment, ["Incident topic"])
    deployment.create_input(1)
    deployment.kafka.create_topic(topic := deployment.incident_topic, 1, {"cleanup.policy": "compact"})
    if may_describe:
        binding = admin.AclBinding("TOPIC", topic, "LITERAL", "User:worker", "*", "DESCRIBE", "ALLOW")
        deployment.kafka.admin.create_acls([binding])[binding].result()
    worker = deployment.start(**connect("SCRAM"))
    assert topic in worker.fatal_message()
    assert not worker.events("partitions_assigned")
    assert (
        topic in deployment.command("check", "--timeout", "120", **connect("SCRAM")).stdout.splitlines()[-1]
    )


def test_a_worker_that_may_not_read_old_incidents_or_regroup_still_pages(deployment, connect):
    grant_documented_acls(deployment, ["Incident topic"])
    topic = deployment.incident_topic
    binding = admin.AclBinding("TOPIC", topic, "LITERAL", "User:worker", "*", "WRITE", "ALLOW")
    deployment.kafka.admin.create_acls([binding])[binding].result()
    deployment.create_input(1)
    deployment.kafka.create_topic(topic, 1, {"cleanup.policy": "compact"})
    deployment.send([("old", {"id": "old", "status": "open"})], topic)
    worker = deployment.start(**connect("SCRAM"))
    worker.wait_for_event("recovery_failed")
    worker.stop()
    deployment.kafka.admin.create_partitions([admin.NewPartitions(deployment.input, 2)])[
        deployment.input
    ].result()
    deployment.send(Fleet(2).events(400))
    deployment.start(**connect("SCRAM")).wait_for(lambda: len(deployment.incidents()) > 1, "an incident")


def test_at_least_once_needs_no_transactions(deployment, connect):
    grant_documented_acls(deployment, ["Transactional id"])
    deployment.create_input(1)
    deployment.send(Fleet(2).events(400))
    deployment.run_to_end(**connect("SCRAM"), delivery="at-least-once")
    assert deployment.alarms()


def oauth(kafka, endpoint, listener="OAUTH"):
    properties = {
        "method": "oidc",
        "client.id": "chasm",
        "client.secret": PASSWORD,
        "token.endpoint.url": endpoint.url,
    }
    properties = {f"sasl.oauthbearer.{name}": value for name, value in properties.items()}
    properties |= {"security.protocol": "sasl_plaintext", "sasl.mechanism": "OAUTHBEARER"}
    return {"bootstrap_servers": f"127.0.0.1:{kafka.ports[listener]}", "kafka": QUICK_CLIENT | properties}


@pytest.mark.parametrize(
    ("status", "margin"), [(429, 600), (404, 0)], ids=["busy while the token is good", "gone as it runs out"]
)
def test_a_worker_rides_out_a_failing_token_endpoint_and_hands_over_on_sighup(
    deployment, kafka, status, margin
):
    fleet = Fleet(2)
    deployment.create_input(1)
    with serving(TokenEndpoint(lifetime=8, margin=margin)) as endpoint:
        worker = deployment.start(**oauth(kafka, endpoint)).wait_until_ready()
        endpoint.failure, endpoint.lifetime = (status, "try_later"), 600
        # The client gives up at once on a 404, and on the fifth 429, after 50 s that can't be shortened.
        worker.wait_for(
            lambda: any(f"({status})" in e["message"] for e in worker.events("kafka_client")), "it fails"
        )
        worker.wait_for_event("kafka_error")
        if not margin:
            endpoint.failure = None
        deployment.send(fleet.events(50))
        deployment.wait_until_caught_up()
        worker.stop(by=signal.SIGHUP)
    assert worker.events("partitions_released")[-1]["saved"]
    assert deployment.observations() == dict.fromkeys(fleet.names, 50)


def test_a_token_for_another_principal_stops_neither_worker_nor_console(deployment, kafka):
    deployment.create_input(1)
    with serving(TokenEndpoint(lifetime=5, margin=600)) as endpoint:
        settings = oauth(kafka, endpoint, "RENEWING")
        worker = deployment.start(**settings).wait_until_ready()
        with ConsoleProcess(deployment, **settings) as console:
            console.wait_until_ready()
            endpoint.subject = "renamed"
            for each in console, worker:
                each.wait_for(lambda log=each.log: "change principals" in log.read_text(), "a refusal")
            deployment.send(Fleet(1).events(400))
            console.wait_for(lambda: "began to swing faster" in console.get("/")[1], "it shows the page")
        worker.stop()


def test_a_client_secret_that_the_token_endpoint_refuses_stops_the_worker(deployment, kafka):
    with serving(TokenEndpoint(lifetime=600)) as endpoint:
        endpoint.failure = 401, "invalid_client"
        worker = deployment.start(**oauth(kafka, endpoint))
        assert "OAuth client's id, secret" in worker.fatal_message()
    assert PASSWORD not in worker.log.read_text()


@pytest.mark.parametrize("refused", ["segment.bytes", "segment.ms"])
def test_iam_on_a_service_that_refuses_a_topic_setting(deployment, kafka, refused):
    deployment.create_input(1)
    deployment.send(Fleet(2).events(400))
    hosted = {"bootstrap_servers": f"127.0.0.1:{GATEWAY_PORT}", "msk_iam_region": "eu-west-1"}
    hosted["kafka"] = QUICK_CLIENT | {"security.protocol": "sasl_plaintext"}

    def start(secret):
        aws = {
            "AWS_ACCESS_KEY_ID": "made-up",
            "AWS_SECRET_ACCESS_KEY": secret,
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        return deployment.start(environment=aws, **hosted)

    with serving(Gateway(GATEWAY_PORT, kafka.ports["HOSTED"], "eu-west-1", "right", refused.encode())):
        assert "Access denied" in start("wrong").fatal_message()
        worker = start("right")
        deployment.wait_until_caught_up()
        worker.stop()
    assert worker.events("topic_config_refused")[0]["topic"] == deployment.state_topic
    assert deployment.alarms()
    (config,) = kafka.admin.describe_configs([admin.ConfigResource("topic", deployment.state_topic)]).values()
    given = {name for name, entry in config.result().items() if not entry.is_default}
    assert config.result()["cleanup.policy"].value == "compact"
    assert given & {"segment.bytes", "segment.ms"} == {"segment.bytes", "segment.ms"} - {refused}
