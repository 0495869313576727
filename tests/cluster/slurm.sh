#!/usr/bin/env bash
# tests/cluster/slurm.sh COMMAND...   runs a command beside a private one-machine SLURM, waits for its jobs,
# and stops it again. The daemons listen on loopback only, and have their own configuration, socket and key.
# With NODES=2, which needs root, there are two nodes, each with its own host name and shared memory.
set -eo pipefail
PATH=$PATH:/usr/sbin
host=$(hostname -s)
# SLURM binds to the address of the host's name, so where that is not loopback, take a name that is.
if [[ $(getent ahostsv4 "$(hostname)") != 127.* ]]; then
    [[ $host != localhost ]] || { echo "localhost is not a loopback address" >&2 && exit 1; }
    exec unshare --uts bash -c 'hostname localhost && exec "$@"' bash "$0" "$@"
fi
read -r address _ < <(getent ahostsv4 "$(hostname)")

folder=$(mktemp -d /tmp/pwtiar-slurm.XXXXXX) # short, for the sockets' sake
chmod 755 "$folder"
export SLURM_CONF=$folder/slurm.conf
daemons=()
stop() {
    local status=$?
    trap '' TERM INT
    if ((status)); then
        # A step whose daemon is gone would wait for it for ever.
        timeout 20 bash -c 'scancel --me; while [[ $(squeue --noheader) ]]; do sleep 0.2; done' || true
        tail -n 5 "$folder"/*.log >&2 || true
    fi
    kill -KILL "${daemons[@]}" 2>/dev/null || true
    rm -rf "$folder"
}
trap stop EXIT
trap 'exit 143' TERM INT
daemon() {
    "$@" >>"$folder/$1.log" 2>&1 </dev/null &
    daemons+=($!)
    disown
}
await() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || { echo "SLURM: gave up waiting for ${*:2}" >&2 && exit 1; }
        sleep 0.2
    done
}
node_is_idle() { [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

read -ra ports < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
print(*(each.getsockname()[1] for each in sockets))')
nodes=("$host")
((${NODES:-1} == 1)) || nodes=(node1 node2)
mkdir "$folder"/{state,tmp} "${nodes[@]/#/$folder/spool-}"
memory=$(awk '/^MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
cat >"$SLURM_CONF" <<CONF
ClusterName=pwtiar
SlurmctldHost=$host($address)
SlurmctldPort=${ports[0]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool-%n
TmpFS=$folder/tmp
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd-%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=$((memory / 64))
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
$(for place in "${!nodes[@]}"; do
    echo "NodeName=${nodes[place]} NodeAddr=$address Port=${ports[place + 1]} CPUs=64 RealMemory=$memory"
done)
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP
CONF

(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
daemon munged --foreground --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munged.seed"
await 30 test -S "$folder/munge.socket"
daemon slurmctld -D
await 30 grep -qs 'Running as primary' "$folder/slurmctld.log"
if ((${#nodes[@]} == 1)); then
    daemon slurmd -D
else
    { cat /etc/hosts && echo "$address ${nodes[*]}"; } >"$folder/hosts"
    for node in "${nodes[@]}"; do
        # shellcheck disable=SC2016
        daemon unshare --uts --mount sh -c 'hostname "$0" && mount -t tmpfs tmpfs /dev/shm &&
            mount -t tmpfs tmpfs "$1/tmp" && mount --bind "$1/hosts" /etc/hosts &&
            exec slurmd -D -N "$0"' "$node" "$folder"
    done
fi
await 60 node_is_idle

# The node claims more cores than it has, so waiting ranks must yield; and they need no network but loopback.
export OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader
if ((${#nodes[@]} > 1)); then
    export OMPI_MCA_btl+=,tcp OMPI_MCA_{btl,oob}_tcp_if_include=lo PRTE_MCA_{oob_tcp,prte}_if_include=lo
fi
"$@"
await 3600 queue_is_empty
