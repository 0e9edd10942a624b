#!/usr/bin/env bash
# with-ceph.sh COMMAND...
# Runs a command beside a Ceph cluster that lasts as long: one monitor and three OSDs on loopback,
# and a pool named test with three copies. CEPH_CONF names it, and each daemon's process ID is
# in a file NAME.pid beside that.
set -euo pipefail
home=$(mktemp -d "${TMPDIR:-/tmp}/osdfs-ceph.XXXXXX")
export CEPH_CONF=$home/ceph.conf
daemons=() is_up=
exec 3>&2
end() {
  [ -n "$is_up" ] || { echo "Ceph did not start:" && cat "$home/output"; } >&3
  kill -9 "${daemons[@]}" 2> /dev/null || true
  wait 2> /dev/null
  rm -rf "$home"
}
trap end EXIT

start() {
  "$@" --foreground >> "$home/output" 2>&1 &
  daemons+=($!)
}

is_taken() { (: < "/dev/tcp/127.0.0.1/$1") 2> /dev/null; }
for ((port = 13400; port < 13500; port++)); do is_taken $port || break; done
fsid=$(< /proc/sys/kernel/random/uuid) address="[v2:127.0.0.1:$port]"

cat > "$CEPH_CONF" << END
[global]
fsid = $fsid
mon_host = $address
public_addr = 127.0.0.1
cluster_addr = 127.0.0.1
ms_bind_msgr1 = false
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
run_dir = $home
crash_dir = $home
log_to_file = false
mon_cluster_log_to_file = false
osd_crush_chooseleaf_type = 0
osd_pool_default_pg_autoscale_mode = off
[mon]
mon_data = $home/\$name
mon_data_avail_crit = 1
paxos_propose_interval = 0.1
[osd]
osd_data = $home/\$name
bluestore_block_create = true
bluestore_block_size = 32G
osd_memory_target = 900M
END

{
  monmaptool --create --fsid "$fsid" --addv only "$address" "$home/monmap"
  ceph-mon --id only --mkfs --monmap "$home/monmap"
  start ceph-mon --id only
  for id in 0 1 2; do
    uuid=$(< /proc/sys/kernel/random/uuid)
    mkdir "$home/osd.$id"
    timeout 60 ceph osd new "$uuid" $id
    ceph-osd --id $id --mkfs --osd-uuid "$uuid" --no-mon-config
    start ceph-osd --id $id
    echo $! > "$home/osd.$id.pid"
  done
  timeout 120 sh -c 'until ceph osd stat | grep "3 up"; do sleep 0.5; done'
  timeout 60 ceph osd pool create test 8 8
  timeout 120 rados --pool test create ready
} >> "$home/output" 2>&1
is_up=yes

"$@"
