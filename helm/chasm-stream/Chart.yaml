apiVersion: v2
name: chasm-stream
description: Tells you, from a Kafka topic, when the behaviour of a multichannel feed changes
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.27.0-0"
keywords: [kafka, change-detection, monitoring]
