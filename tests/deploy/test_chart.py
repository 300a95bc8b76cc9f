"""What the chart renders."""

import functools
import json
import re

import kubernetes_validate
import pytest
import yaml
from cloudcoil.models.keda import v1alpha1 as keda
from cloudcoil.models.prometheus_operator import v1 as operator

from chasm_stream.kafka.names import Names
from chasm_stream.settings.loading import SECTIONS, load_settings
from tests.support.components import run_or_fail
from tests.support.helm import CHART, VALUE_SETS, helm, render, values_file

CUSTOM = {"keda.sh/v1alpha1": keda, "monitoring.coreos.com/v1": operator}
ALWAYS = {"Deployment", "Pod", "PodDisruptionBudget", "Service"}
SECURED = ALWAYS | {"NetworkPolicy", "ScaledObject", "TriggerAuthentication"}
KINDS = {
    "default": ALWAYS,
    "grafana": ALWAYS | {"ConfigMap", "ServiceMonitor"},
    "secured": SECURED,
    "full": SECURED | {"ConfigMap", "CronJob", "PrometheusRule", "ServiceMonitor"},
}

rendered = functools.cache(render)


def worker_settings(release, folder):
    (folder / "config.json").write_text(json.dumps(release.config))
    return load_settings({}, folder / "config.json", {})


def assert_valid(release):
    for manifest in release:
        if models := CUSTOM.get(manifest["apiVersion"]):
            model = getattr(models, manifest["kind"])
            model.model_validate_json(json.dumps(manifest), strict=True, extra="forbid")
        else:
            for version in ("1.27", "1.35"):
                kubernetes_validate.validate(manifest, version, strict=True)


@pytest.mark.parametrize("value_set", VALUE_SETS)
def test_the_chart_lints_and_its_manifests_are_valid(value_set):
    run_or_fail(helm(), "lint", "--strict", CHART, "--values", values_file(value_set))
    assert {manifest["kind"] for manifest in rendered(value_set)} == KINDS[value_set]
    assert_valid(rendered(value_set))


def test_the_schema_knows_every_setting_and_alert():
    schema = json.loads((CHART / "values.schema.json").read_text())["properties"]
    settings = {name for section in SECTIONS.values() for name in section.model_fields}
    assert set(schema["config"]["propertyNames"]["enum"]) == settings, "update values.schema.json"
    (group,) = yaml.safe_load((CHART / "files" / "alerts.yaml").read_text())["groups"]
    overridable = schema["prometheusRule"]["properties"]["overrides"]["propertyNames"]["enum"]
    assert overridable == [*(rule["alert"] for rule in group["rules"]), "ChasmPrometheusUnreachable"]


def pods_of(release):
    """The workers', the console's and the tools'."""
    job = release.one("CronJob", "-backup")["spec"]["jobTemplate"]
    owners = [job, *(release.one("Deployment", suffix) for suffix in ("", "-console", "-notify", "-toolbox"))]
    return [*(owner["spec"]["template"] for owner in owners), release.one("Pod", "-test")]


@pytest.mark.parametrize("number", range(6))
def test_each_pod_is_locked_down_and_carries_its_own_settings(number):
    full = rendered("full")
    pod = pods_of(full)[number]
    spec, labels = pod["spec"], pod["metadata"]["labels"].items()
    assert json.loads(pod["metadata"]["annotations"]["chasm-stream/config"]) == full.config
    assert [volume["name"] for volume in spec["volumes"] if "configMap" in volume] == ["registry-ca"]
    policies = [m["spec"]["podSelector"]["matchLabels"] for m in full if m["kind"] == "NetworkPolicy"]
    assert sum(selector.items() <= labels for selector in policies) == 1
    assert (full.one("Service")["spec"]["selector"].items() <= labels) == (pod == full.pod)
    assert spec["enableServiceLinks"] is spec["automountServiceAccountToken"] is False
    assert spec["securityContext"]["runAsNonRoot"]
    assert spec["containers"][0]["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


def test_openshift_may_choose_the_user():
    values = {"podSecurityContext": dict.fromkeys(["runAsUser", "runAsGroup", "fsGroup"])}
    assert set(render(values=values).pod["spec"]["securityContext"]) == {"runAsNonRoot", "seccompProfile"}


def test_only_a_change_of_config_rolls_the_pods():
    assert render(values={"replicaCount": 5}).pod == rendered("default").pod
    assert render(values={"config": {"arl0": 5000}}).pod != rendered("default").pod


def test_large_numbers_reach_the_worker_and_keda_whole(tmp_path):
    full = rendered("full")
    settings = worker_settings(full, tmp_path)
    assert settings.worker.max_keys == 2_000_000
    assert settings.connection.kafka["fetch.max.bytes"].get_secret_value() == "52428800"
    assert full.one("ScaledObject")["spec"]["triggers"][0]["metadata"]["lagThreshold"] == "1000000"


@pytest.mark.parametrize(
    ("limit", "given", "expected"),
    [
        ("2Gi", None, 768 << 20),
        ("1.5Gi", None, 512 << 20),
        ("3G", None, (3 * 10**9 - (512 << 20)) // 2),
        (64 << 30, None, (64 << 29) - (256 << 20)),
        ("8Gi", "6GiB", 6 << 30),
        ("8Gi", 5 * 10**9, 5 * 10**9),
    ],
)
def test_the_room_for_keys_follows_the_memory_limit(limit, given, expected):
    resources = {"limits": {"memory": limit}, "requests": {"memory": limit}}
    config = {"max_state_bytes": given} if given else {}
    assert render(values={"resources": resources, "config": config}).config["max_state_bytes"] == expected


@pytest.mark.parametrize(("value_set", "handover"), [("default", 20), ("full", 60)])
def test_a_rollout_and_a_stop_outlast_the_hand_over(value_set, handover, tmp_path):
    release = rendered(value_set)
    assert worker_settings(release, tmp_path).worker.handover_timeout == handover
    assert release.pod["spec"]["terminationGracePeriodSeconds"] > 2 * handover
    assert release.one("Deployment")["spec"]["minReadySeconds"] > handover


def test_keda_watches_the_workers_group_with_their_credentials(tmp_path):
    secured = rendered("secured")
    trigger = secured.one("ScaledObject")["spec"]["triggers"][0]["metadata"]
    assert trigger["consumerGroup"] == Names.of(worker_settings(rendered("default"), tmp_path)).group
    assert (trigger["tls"], trigger["sasl"]) == ("enable", "scram_sha512")
    authentication = secured.one("TriggerAuthentication")["spec"]
    assert authentication["secretTargetRef"] == [
        {"parameter": "ca", "name": "events-cluster-ca-cert", "key": "ca.crt"},
        {"parameter": "password", "name": "worker", "key": "password"},
    ]
    variables = {entry["name"]: entry["value"] for entry in secured.pod["spec"]["containers"][0]["env"]}
    assert variables[authentication["env"][0]["name"]] == "worker"
    assert "replicas" not in secured.one("Deployment")["spec"]


@pytest.mark.parametrize("tls", [False, True])
def test_keda_and_the_workers_sign_in_to_msk_with_iam(tls):
    values = {"config": {"msk_iam_region": "eu-west-1"}, "kafka": {"tls": {"enabled": tls}}}
    release = render(
        values=values | {"keda": {"enabled": True, "podIdentity": {"identityOwner": "workload"}}}
    )
    (trigger,) = release.one("ScaledObject")["spec"]["triggers"]
    iam = {
        "tls": "enable",
        "sasl": "oauthbearer",
        "saslTokenProvider": "aws_msk_iam",
        "awsRegion": "eu-west-1",
    }
    assert iam.items() <= trigger["metadata"].items()
    assert trigger["authenticationRef"] == {"name": release.name}
    identity = {"podIdentity": {"provider": "aws", "identityOwner": "workload"}}
    assert release.one("TriggerAuthentication")["spec"] == identity
    assert release.config["kafka"].get("security.protocol", "sasl_ssl") == "sasl_ssl"
    assert_valid(release)


@pytest.mark.parametrize("topics", ["quotes,trades", ["quotes", "trades"]])
def test_several_topics_give_the_workers_group_and_keda_watches_them_all(topics, tmp_path):
    release = render(values={"config": {"input_topic": topics}, "keda": {"enabled": True}})
    names = Names.of(worker_settings(release, tmp_path))
    trigger = release.one("ScaledObject")["spec"]["triggers"][0]["metadata"]
    assert (names.inputs, trigger["consumerGroup"]) == (("quotes", "trades"), names.group)
    assert "topic" not in trigger


def test_keda_uses_tls_that_is_set_among_the_clients_properties():
    release = render(values={"config": {"kafka": {"security.protocol": "SSL"}}, "keda": {"enabled": True}})
    assert release.one("ScaledObject")["spec"]["triggers"][0]["metadata"]["tls"] == "enable"


def test_the_secured_example_reaches_kafka_in_its_own_namespace():
    secured = rendered("secured")
    (peer,) = secured.one("NetworkPolicy")["spec"]["egress"][1]["to"]
    namespace = peer["namespaceSelector"]["matchLabels"]["kubernetes.io/metadata.name"]
    assert f".{namespace}.svc:" in secured.config["bootstrap_servers"]


def test_a_digest_a_name_variables_and_a_spread_reach_the_pods():
    digest = "sha256:" + "ab" * 32
    release = render("full", {"image": {"digest": digest}, "fullnameOverride": "watch"})
    assert {m["metadata"]["name"] for m in release} == {
        f"watch{suffix}"
        for suffix in ("", "-backup", "-console", "-dashboard", "-notify", "-test", "-toolbox", "-tools")
    }
    assert release.job == "plant/watch"
    for suffix in ("", "-console"):
        (container,) = release.one("Deployment", suffix)["spec"]["template"]["spec"]["containers"]
        assert container["image"] == f"registry.example.com/chasm-stream@{digest}"
        assert container["envFrom"] == [{"configMapRef": {"name": "proxy"}}]
    (spread,) = release.pod["spec"]["topologySpreadConstraints"]
    assert spread["labelSelector"] == release.one("Deployment")["spec"]["selector"]


def test_nothing_takes_the_console_for_a_worker():
    full = rendered("full")
    selectors = {
        "Service": lambda spec: spec["selector"],
        "Deployment": lambda spec: spec["selector"]["matchLabels"],
        "NetworkPolicy": lambda spec: spec["podSelector"]["matchLabels"],
    }
    for own, other in ("", "-console"), ("-console", ""):
        for kind, selector_of in selectors.items():
            wanted = selector_of(full.one(kind, own)["spec"]).items()
            assert wanted <= full.one("Deployment", own)["spec"]["template"]["metadata"]["labels"].items()
            assert (
                not wanted <= full.one("Deployment", other)["spec"]["template"]["metadata"]["labels"].items()
            )
    scraped = full.one("ServiceMonitor")["spec"]["selector"]["matchLabels"].items()
    assert not scraped <= full.one("Service", "-console")["metadata"]["labels"].items()


def test_notify_takes_its_addresses_from_a_secret_and_links_to_the_console():
    deployment = rendered("full").one("Deployment", "-notify")["spec"]
    pod = deployment["template"]["spec"]
    assert deployment["strategy"] == {"type": "Recreate"}
    assert pod["containers"][0]["args"] == [
        "notify",
        "--to-file=/etc/chasm-stream/notify/urls",
        "--console-url=https://pumps.example.com",
    ]
    assert pod["volumes"][-1]["secret"]["secretName"] == "pager"


def test_a_page_links_only_to_what_exists():
    full = rendered("full")
    links = full.rules["ChasmKeySilent"]["annotations"]
    assert links["console_url"].startswith("https://pumps.example.com/")
    assert links["dashboard_url"].startswith(f"https://grafana.example.com/d/{full.dashboard['uid']}?")
    bare = render(
        values={"prometheusRule": {"enabled": True, "stormSize": 50}, "dashboard": {"enabled": True}}
    )
    assert "localhost" not in json.dumps([bare, full])
    assert not any(name.endswith("_url") for rule in bare.rules.values() for name in rule["annotations"])
    assert re.findall(r">= (\d+)", str(bare.rules)) == ["50"] * 2


def test_the_dashboards_key_panels_name_their_key_and_draw_only_its_alarms():
    dashboard = rendered("full").dashboard
    of_a_key = {panel["id"]: panel for panel in dashboard["panels"] if "${key:" in str(panel.get("targets"))}
    assert of_a_key
    assert all("${key:text}" in panel["title"] for panel in of_a_key.values())
    for annotation in dashboard["annotations"]["list"]:
        assert ("${key:" in annotation["expr"]) == bool(of_a_key.keys() & annotation["filter"]["ids"])


def test_a_user_name_can_come_from_the_secret():
    release = render(
        values={"kafka": {"sasl": {"secret": "cloud", "usernameKey": "id", "mechanism": "PLAIN"}}}
    )
    variable = release.pod["spec"]["containers"][0]["env"][1]
    assert variable["valueFrom"] == {"secretKeyRef": {"name": "cloud", "key": "id"}}
    assert release.config["kafka"]["security.protocol"] == "sasl_plaintext"


def test_rules_are_scoped_labelled_and_overridden():
    full = rendered("full")
    assert full.job == "plant/chasm-pumps"
    for rule in full.rules.values():
        assert rule["expr"].count("{") == rule["expr"].count(f'{{job="{full.job}"') > 0
    silent = full.rules["ChasmFeedSilent"]
    assert silent["for"] == "2h"
    assert silent["labels"] == {"severity": "warning", "team": "plant", "namespace": "plant"}
    assert silent["annotations"]["runbook_url"].endswith("/runbooks.md#chasmfeedsilent")
    assert "ChasmRejectsRising" not in full.rules
    for kind in ("PrometheusRule", "ServiceMonitor"):
        assert full.one(kind)["metadata"]["labels"]["release"] == "kube-prometheus-stack"


def test_each_release_has_the_same_panels_in_a_dashboard_of_its_own():
    first, second = rendered("full").dashboard, render("full", namespace="lab").dashboard
    assert first["panels"] == json.loads((CHART / "files" / "dashboard.json").read_text())["panels"]
    assert first["uid"] != second["uid"]
    assert first["title"] != second["title"]


def test_no_scrapers_means_no_ingress():
    policy = render(values={"networkPolicy": {"enabled": True, "scrapers": []}}).one("NetworkPolicy")["spec"]
    assert policy["policyTypes"] == ["Ingress"]
    assert "ingress" not in policy


@pytest.mark.parametrize(("release", "name"), [("2024", "chasm-2024"), ("chasm.eu", "chasm-eu")])
def test_any_release_name_gives_a_valid_service(release, name):
    service = render(release=release).one("Service")
    assert service["metadata"]["name"] == name
    assert service["spec"]["selector"]["app.kubernetes.io/instance"] == release


def test_the_longest_release_names_give_names_that_fit_and_differ():
    longest = {"CronJob": 52, "ScaledObject": 63 - len("keda-hpa-")}
    first, second = (render("full", release="n" * 52 + last) for last in "ab")
    assert first.name == "chasm-" + "n" * 52 + "a", "a name that fitted before must stay"
    for one, other in zip(first, second, strict=True):
        assert len(one["metadata"]["name"]) <= longest.get(one["kind"], 63)
        assert one["metadata"]["name"] != other["metadata"]["name"]
    assert len({(m["kind"], m["metadata"]["name"]) for m in first}) == len(first)


@pytest.mark.parametrize(("spare", "surge", "unavailable"), [(True, 1, 0), (False, 0, 1)])
def test_a_rollout_can_do_without_a_spare_pod(spare, surge, unavailable):
    release = render("full", {"rollout": {"sparePod": spare}})
    for suffix in ("", "-console"):
        strategy = release.one("Deployment", suffix)["spec"]["strategy"]
        assert strategy["rollingUpdate"] == {"maxSurge": surge, "maxUnavailable": unavailable}


def test_values_that_are_reused_from_the_last_release_lack_nothing():
    absent = {"rollout": None, "toolbox": None, "keda": {"podIdentity": None}}
    absent |= {"backup": {"schedule": None, "keep": None}}
    release = render("full", absent)
    for kind, suffix in ("Deployment", ""), ("CronJob", "-backup"):
        assert release.one(kind, suffix) == rendered("full").one(kind, suffix)


def test_every_pod_carries_its_calendars():
    text = 'BEGIN:VCALENDAR\r\nX-NOTE:{{ "a": é }}\r\nEND:VCALENDAR\r\n'
    release = render("full", values={"calendars": {"holidays": text}})
    assert_valid(release)
    for pod in pods_of(release):
        assert pod["metadata"]["annotations"]["chasm-stream/calendar-holidays"] == text
        path = "metadata.annotations['chasm-stream/calendar-holidays']"
        item = {"path": "holidays.ics", "fieldRef": {"fieldPath": path}}
        assert item in pod["spec"]["volumes"][0]["downwardAPI"]["items"]
