#!/usr/bin/env bash
# The first process of new network, mount and PID namespaces: a Podman service whose state is all in the folder $1.
set -euo pipefail
[ $$ = 1 ] || { echo "this must run in namespaces of its own" >&2; exit 1; }
mkdir "$1/etc" "$1/lib"
mount --bind "$1/etc" /etc/containers
mount --bind "$1/lib" /var/lib
mount --types tmpfs tmpfs /run
mount --types tmpfs tmpfs /dev/shm
ip link set lo up

# crun refuses hybrid cgroups. Podman's default limits can be higher than this machine allows.
cat > /etc/containers/containers.conf <<CONF
[containers]
log_driver = "k8s-file"
default_ulimits = ["nofile=$(ulimit -Hn):$(ulimit -Hn)", "nproc=4096:4096"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
image_copy_tmp_dir = "storage"
[network]
network_backend = "netavark"
CONF
echo '{"default": [{"type": "insecureAcceptAnything"}]}' > /etc/containers/policy.json

# Without systemd, it logs an error for every container's health check.
podman system service --time 0 unix:///run/podman.sock 2> >(grep --line-buffered -v 'systemd connection' >&2) &
# As the first process, this shell also reaps the containers' monitors.
wait
