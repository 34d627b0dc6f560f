#!/usr/bin/env bash
# A real Slurm with two nodes on this machine, on loopback, for trying cluster runs. It needs neither root nor systemd.
#
#   sudo apt-get install slurmctld slurmd slurm-client munge
#   eval "$(deploy/local-slurm.sh start /tmp/slurm)"     # sets SLURM_CONF
#   deploy/local-slurm.sh stop /tmp/slurm
#
# The nodes n1 and n2 each claim two cores. Partition `main` has no time limit, and `short` one of ten minutes.
set -euo pipefail
export PATH="$PATH:/usr/sbin:/sbin"

if [[ $# -ne 2 || ! $1 =~ ^(start|stop)$ ]]; then
    echo "usage: $0 start|stop FOLDER" >&2
    exit 2
fi
mkdir -p "$2"
folder=$(cd "$2" && pwd)
export SLURM_CONF="$folder/slurm.conf"

# Only if the number in its file still belongs to the daemon that we started.
is_running() {
    [[ -f $folder/$1.pid ]] && grep -qsF "$folder" "/proc/$(< "$folder/$1.pid")/cmdline"
}

stop() {
    if is_running slurmctld; then
        timeout 10 scancel --user "$(id -un)" --full --signal KILL 2> /dev/null || true
        timeout 10 scancel --user "$(id -un)" 2> /dev/null || true
        for _ in {1..50}; do
            [[ -n $(timeout 2 squeue --noheader 2> /dev/null) ]] || break
            sleep 0.2
        done
    fi
    for name in slurmd-n1 slurmd-n2 slurmctld munged; do
        if is_running "$name"; then
            kill "$(< "$folder/$name.pid")" || true
        fi
        rm -f "$folder/$name.pid"
    done
}

# Say what went wrong, with what the daemon printed and logged.
give_up() {
    echo "$2:" >&2
    for file in "$folder/$1"{.start,}.log; do
        [[ ! -s $file ]] || tail -n 10 "$file" | sed 's/^/    /' >&2
    done
    stop
    exit 1
}

launch() {
    "${@:2}" < /dev/null > "$folder/$1.start.log" 2>&1 || give_up "$1" "$1 did not start (status $?)"
    # A daemon writes its number only after it has left us, and `stop` cannot find it before.
    for _ in {1..100}; do
        [[ ! -s $folder/$1.pid ]] || break
        sleep 0.05
    done
}

start() {
    local host ports
    host=$(hostname -s)
    if [[ $(getent ahostsv4 "$(hostname)" | awk '{print $1; exit}') != 127.* ]]; then
        echo "Slurm listens on the address of the host name, and $host is not on loopback. Map it to 127.0.0.1" >&2
        exit 3
    fi
    read -r -a ports < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
print(*(each.getsockname()[1] for each in sockets))')
    rm -rf "$folder/state"
    mkdir -p "$folder"/{state,spool-n1,spool-n2}
    (umask 077 && head -c 1024 /dev/urandom > "$folder/munge.key")
    cat > "$SLURM_CONF" << END
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=${ports[0]}
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool-%n
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd-%n.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd-%n.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=5
NodeName=n1 NodeHostname=$host NodeAddr=127.0.0.1 Port=${ports[1]} CPUs=2 RealMemory=8000
NodeName=n2 NodeHostname=$host NodeAddr=127.0.0.1 Port=${ports[2]} CPUs=2 RealMemory=8000
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=INFINITE
PartitionName=short Nodes=n1,n2 MaxTime=10
END
    rm -f "$folder"/{munged,slurmctld,slurmd-n1,slurmd-n2}{,.start}.log
    launch munged munged --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
        --pid-file "$folder/munged.pid" --log-file "$folder/munged.log" --seed-file "$folder/munged.seed"
    launch slurmctld slurmctld -f "$SLURM_CONF"
    launch slurmd-n1 slurmd -f "$SLURM_CONF" -N n1
    launch slurmd-n2 slurmd -f "$SLURM_CONF" -N n2
    local deadline=$((SECONDS + 20)) daemon
    while ((SECONDS < deadline)); do
        if [[ $(timeout 2 sinfo --noheader --partition main --states idle --responding --format %D 2> /dev/null) == 2 ]]; then
            printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
            return
        fi
        sleep 0.2
    done
    for daemon in munged slurmctld slurmd-n1 slurmd-n2; do
        is_running "$daemon" || give_up "$daemon" "$daemon did not start, or stopped at once"
    done
    give_up slurmctld "the daemons run, but the two nodes did not become idle"
}

"$1"
