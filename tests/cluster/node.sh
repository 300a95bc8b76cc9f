#!/bin/bash
# One-node Kubernetes: node.sh FOLDER IMAGE_ARCHIVE...
# It is the first process of new network, mount, pid, uts and ipc namespaces, so all ends with it.
# Inside, /proc/sys (except net) and every cgroup mount are read-only, and containers get no cgroup.
set -euo pipefail
[ $$ = 1 ] || { echo "Run this through 'make cluster-test'." >&2; exit 1; }
cd "$1"; shift
here=$PWD address=10.88.0.1 pods=10.88.0.0/24 services=10.96.0.0/24
export KUBECONFIG=$here/admin.conf HOME=$here
mkdir pki cni lib log volume

await() {
  local deadline=$((SECONDS + 300))
  until "$@" >/dev/null 2>&1; do
    [ $SECONDS -lt $deadline ] || { echo "Gave up waiting for: $*" >&2; exit 1; }
    sleep 0.5
  done
}

start() { "$@" >"$1.log" 2>&1 </dev/null & }

certificate() { # NAME SUBJECT [ALTERNATIVE_NAMES]
  openssl req -x509 -newkey rsa:2048 -nodes -days 7 -CA pki/ca.crt -CAkey pki/ca.key -subj "$2" \
    -addext basicConstraints=CA:false ${3:+-addext subjectAltName=$3} -keyout "pki/$1.key" -out "pki/$1.crt" 2>/dev/null
}

kubeconfig() { # NAME SUBJECT
  certificate "$1" "$2"
  cat >"$1.conf" <<END
apiVersion: v1
kind: Config
current-context: test
contexts: [{name: test, context: {cluster: test, user: test}}]
clusters: [{name: test, cluster: {server: "https://$address:6443", certificate-authority: "$here/pki/ca.crt"}}]
users: [{name: test, user: {client-certificate: "$here/pki/$1.crt", client-key: "$here/pki/$1.key"}}]
END
  chmod 600 "$1.conf"
}

isolate() {
  hostname node
  # "remount,bind" changes only this namespace's view.
  mount --bind /proc/sys /proc/sys
  mount --bind /proc/sys/net /proc/sys/net
  mount -o remount,bind,ro /proc/sys
  # The kubelet exits unless it reads these values or can write them. It gets files; the kernel keeps its own.
  for setting in vm/overcommit_memory=1 kernel/panic=10 kernel/panic_on_oops=1; do
    file=sysctl-$(basename "${setting%=*}")
    echo "${setting#*=}" >"$file"
    mount --bind -o ro "$file" "/proc/sys/${setting%=*}"
  done
  for target in $(findmnt -Rrno TARGET /sys); do mount -o remount,bind,ro "$target"; done
  for path in /proc/sys/vm/swappiness $(findmnt -rno TARGET -t cgroup,cgroup2); do
    [ ! -w "$path" ] || { echo "$path is still writable, so the node is not isolated." >&2; exit 1; }
  done
  mount -t tmpfs tmpfs /run
  mount --bind lib /var/lib
  mount --bind log /var/log
  # These are new peer groups, since unshare has made the mounts private.
  mount --make-rshared /

  ip link set lo up
  ip link add cni0 address 02:00:00:00:88:01 type bridge
  ip addr add "$address/24" dev cni0
  ip link set cni0 up
  ip route add $services dev cni0
}

start_control_plane() {
  openssl req -x509 -newkey rsa:2048 -nodes -days 7 -subj /CN=ca -addext keyUsage=keyCertSign \
    -keyout pki/ca.key -out pki/ca.crt 2>/dev/null
  openssl genrsa -out pki/accounts.key 2048 2>/dev/null
  certificate api /CN=api "IP:$address,IP:10.96.0.1"
  kubeconfig admin /O=system:masters/CN=admin
  kubeconfig node /O=system:nodes/CN=system:node:node
  start etcd --data-dir etcd --unsafe-no-fsync
  start kube-apiserver --etcd-servers=http://127.0.0.1:2379 --advertise-address=$address --bind-address=$address \
    --tls-cert-file=pki/api.crt --tls-private-key-file=pki/api.key --client-ca-file=pki/ca.crt \
    --authorization-mode=Node,RBAC --service-cluster-ip-range=$services --service-account-issuer=https://$address:6443 \
    --service-account-key-file=pki/accounts.key --service-account-signing-key-file=pki/accounts.key \
    --kubelet-client-certificate=pki/admin.crt --kubelet-client-key=pki/admin.key \
    --kubelet-preferred-address-types=InternalIP
  await kubectl get --raw /readyz
  start kube-controller-manager --kubeconfig=admin.conf --leader-elect=false --secure-port=0 \
    --service-account-private-key-file=pki/accounts.key --root-ca-file=pki/ca.crt --flex-volume-plugin-dir="$here/flex"
  start kube-scheduler --kubeconfig=admin.conf --leader-elect=false --secure-port=0
}

start_containerd() {
  # Rootless, runc goes on without cgroups.
  printf '#!/bin/sh\nexec /usr/sbin/runc --rootless=true "$@"\n' >runc
  chmod +x runc
  cat >containerd.toml <<END
version = 2
root = "$here/containerd"
disabled_plugins = [
  "io.containerd.internal.v1.opt",
  "io.containerd.snapshotter.v1.aufs",
  "io.containerd.snapshotter.v1.btrfs",
  "io.containerd.snapshotter.v1.devmapper",
  "io.containerd.snapshotter.v1.zfs",
]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "local.test/pause:1"
disable_cgroup = true
disable_apparmor = true
restrict_oom_score_adj = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$here/cni" }
[plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc]
runtime_type = "io.containerd.runc.v2"
options = { BinaryName = "$here/runc" }
END
  cat >cni/pods.conflist <<END
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "cni0", "isGateway": true, "ipMasq": false,
  "ipam": {"type": "host-local", "subnet": "$pods", "gateway": "$address", "routes": [{"dst": "$services"}]}}]}
END
  start containerd --config containerd.toml
  await ctr version
  for archive in "$@"; do ctr --namespace k8s.io images import "$archive"; done
}

start_kubelet() {
  cat >kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
cgroupsPerQOS: false
enforceNodeAllocatable: []
oomScoreAdj: 0
maxOpenFiles: $(ulimit -Hn)
makeIPTablesUtilChains: false
failSwapOn: false
evictionHard: {memory.available: "0%", nodefs.available: "0%", imagefs.available: "0%", nodefs.inodesFree: "0%"}
imageGCHighThresholdPercent: 100
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: $here/flex
address: $address
resolvConf: ""
authentication: {x509: {clientCAFile: $here/pki/ca.crt}}
END
  start kubelet --config kubelet.yaml --kubeconfig node.conf --node-ip $address
  start kube-proxy --kubeconfig admin.conf --proxy-mode nftables --cluster-cidr $pods --oom-score-adj 0 \
    --conntrack-max-per-core 0 --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
  await kubectl wait --for=condition=Ready node/node --timeout=1s
}

# In place of a StorageClass, for one claim.
add_volume() {
  chmod 777 volume
  kubectl apply --filename - <<END
apiVersion: v1
kind: PersistentVolume
metadata: {name: volume}
spec: {capacity: {storage: 1Gi}, accessModes: [ReadWriteOnce], hostPath: {path: $here/volume}}
END
}

isolate
start_containerd "$@"
start_control_plane
start_kubelet
add_volume
touch ready
while :; do sleep 3600 & wait $! || true; done
