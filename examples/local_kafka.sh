#!/bin/sh
# One Apache Kafka broker on loopback, for trying things. Its topics go when it stops.
# It needs Java 17 or later and Maven. BROKER_PORT and CONTROLLER_PORT move it from 9092 and 9093.
set -eu

root=$(dirname "$0")/..
pom=$root/tests/support/kafka-pom.xml
jars=$root/.components/kafka
broker=127.0.0.1:${BROKER_PORT:-9092}
controller=127.0.0.1:${CONTROLLER_PORT:-9093}

for program in java mvn; do
    command -v $program > /dev/null || { echo "Install Java and Maven: $program was not found." >&2; exit 1; }
done

# The tests keep the same jars in the same place.
if ! cmp -s "$pom" "$jars/fetched.xml"; then
    echo "Fetching Apache Kafka with Maven."
    rm -rf "$jars"
    mkdir -p "$jars"
    mvn -q -B -f "$pom" dependency:copy-dependencies "-DoutputDirectory=$(cd "$jars" && pwd)"
    cp "$pom" "$jars/fetched.xml"
fi

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
trap exit HUP INT TERM
cat > "$folder/server.properties" << END
process.roles=broker,controller
node.id=1
log.dirs=$folder/data
listeners=PLAINTEXT://$broker,CONTROLLER://$controller
controller.listener.names=CONTROLLER
controller.quorum.voters=1@$controller
group.initial.rebalance.delay.ms=0
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
END

kafka() {
    java -Xmx1g -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Dorg.slf4j.simpleLogger.defaultLogLevel=error -cp "$jars/*" "$@"
}

kafka kafka.tools.StorageTool format --cluster-id chasm-stream-local-00A --config "$folder/server.properties" > /dev/null
echo "Starting Kafka at $broker, which takes a few seconds. Ctrl-C stops it."
kafka kafka.Kafka "$folder/server.properties"
