#!/usr/bin/env bash
# The daemons start, stop, restart and refuse as their manuals say.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

# disks_in STATE: their names, on one line.
disks_in() {
    sheaf-admin --json status | jq -r --arg state "$1" \
        '[.disks[] | select(.state == $state) | .name] | sort | join(" ")'
}

health_is() {
    [[ $(sheaf-admin --json status | jq -r .health) == "$1" ]]
}

test_a_new_cluster_has_the_promised_files() {
    local path
    for path in client.json recovery.key manager/{config.json,pid,log,state/} \
        disk{1..6}/{config.json,agreement.json,pid,log,data/}; do
        [[ -e $cluster/$path ]] || fail "$path is missing"
    done
    equal "$(field principal whoami)" user:owner
    equal "$(jq -r '.listen | sub(":[0-9]+$"; "")' "$cluster"/*/config.json | uniq)" 127.0.0.1
}

test_up_starts_only_what_is_not_running() {
    local before
    before=$(pid_of manager && pid_of disk1)
    signal KILL disk2
    cluster_up
    pid_of disk2
    equal "$(pid_of manager && pid_of disk1)" "$before"
}

# Root can look into any process, so as root this runs the programs as nobody.
test_an_ordinary_user_finds_its_daemons_however_they_were_started() {
    local pid user=()
    mkdir -m 777 cluster home
    if ((EUID == 0)); then
        chmod o+x "$work" .
        cp -r "$SHEAF_BUILD/bin" .
        PATH=$PWD/bin:$PATH user=(setpriv --reuid=65534 --regid=65534 --clear-groups)
    fi
    use_cluster "$PWD/cluster"
    export XDG_STATE_HOME=$PWD/home
    "${user[@]}" sheaf-admin local up cluster --disks 1
    signal TERM disk1
    (cd cluster/disk1 && exec "${user[@]}" sheaf-diskd -f config.json 2>>log) &
    pid=$!
    echo "$pid" >cluster/disk1/pid
    eventually grep -qE "FLOCK.* $pid " /proc/locks

    cat cluster/*/pid >before
    "${user[@]}" sheaf-admin local up cluster
    cat cluster/*/pid | cmp - before
    "${user[@]}" sheaf put before "$here"
    "${user[@]}" sheaf get "$here" home/back
    "${user[@]}" sheaf-admin local down cluster
    has_ended "$(tail -n 1 before)"
    ends_with 0 "$pid"
}

test_everything_survives_a_clean_restart() {
    local pid pids
    random_file data $((3 * MiB))
    sheaf put data "$here"
    pids=$(cat "$cluster"/*/pid)
    sheaf-admin local down "$cluster"
    for pid in $pids; do
        has_ended "$pid"
    done
    sheaf-admin local down "$cluster"
    cluster_up
    reads_back "$here" data
}

test_what_was_acknowledged_survives_killing_everything() {
    random_file data $((3 * MiB))
    new_user survivor
    sheaf put data "$here/removed"
    sheaf rm "$here/removed"
    sheaf put data "$here/kept"
    signal KILL manager disk{1..6}
    cluster_up
    reads_back "$here/kept" data
    exits 3 sheaf stat "$here/removed"
    as survivor whoami
}

test_disk_servers_find_a_restarted_manager() {
    signal KILL manager
    cluster_up
    sheaf put - "$here" <<<data
    equal "$(sheaf get "$here" -)" data
}

test_sighup_disturbs_nothing() {
    local before
    before=$(pid_of manager && pid_of disk1)
    signal HUP manager disk1
    sheaf put - "$here" <<<data
    equal "$(pid_of manager && pid_of disk1)" "$before"
}

test_status_follows_the_servers() {
    own_cluster
    random_file data $((4 * MiB))
    sheaf put data "$here"
    health_is ok
    equal "$(disks_in up)" "$(echo disk{1..6})"
    eventually status_counts $((6 * MiB))

    signal KILL disk2
    eventually health_is degraded
    equal "$(disks_in down)" disk2
    cluster_up
    eventually health_is ok
}

status_counts() {
    (($(sheaf-admin --json status | jq '[.disks[].used_bytes] | add') >= $1))
}

test_the_default_layout_is_the_sturdiest_that_fits() {
    local step
    for step in 1=stripe 2=copies:2 6=parity:4+2; do
        own_cluster --disks "${step%=*}"
        sheaf create "demo/on-${step%=*}"
        sheaf put - "demo/on-${step%=*}/file" <<<data
        equal "$(field layout stat "demo/on-${step%=*}/file")" "${step#*=}"
    done
    equal "$(sheaf get demo/on-1/file -)" data
}

test_a_server_uses_all_its_data_directories() {
    local i
    own_cluster --disks 1
    signal TERM disk1
    mkdir "$cluster/disk1/data2"
    configure disk1 ".data += [\"$cluster/disk1/data2\"]"
    exits 3 sheaf-diskd -n -f "$cluster/disk1/config.json"
    said data2
    sheaf-diskd -f "$cluster/disk1/config.json" --init
    cluster_up --disks 1

    random_file data "$KiB"
    for i in {1..20}; do
        sheaf put data "$here/$i"
    done
    shards >made
    grep -q /data/ made
    grep -q /data2/ made
    signal KILL disk1
    cluster_up --disks 1
    sheaf get -r "$here" back
    for i in {1..20}; do
        cmp "back/$i" data
    done
}

test_daemons_check_their_files() {
    local pair config
    for pair in sheaf-managerd:manager sheaf-diskd:disk1; do
        config=$cluster/${pair#*:}/config.json
        "${pair%:*}" -n -f "$config"
        jq '.listne = .listen' "$config" >misspelt.json
        exits 2 "${pair%:*}" -n -f misspelt.json
        said listne
        exits '2|3' "${pair%:*}" -n -f missing.json
        said missing.json
    done
}

test_a_second_daemon_on_one_directory_is_refused() {
    exits '1|8' timeout 20 sheaf-managerd -f "$cluster/manager/config.json"
    exits '1|8' timeout 20 sheaf-diskd -f "$cluster/disk1/config.json"
    sheaf put - "$here" <<<data
}

test_daemons_outlive_callers_that_talk_nonsense() {
    local daemon
    for daemon in manager disk1; do
        echo 'GET / HTTP/1.0' >"/dev/tcp/127.0.0.1/$(port_of $daemon)"
        : >"/dev/tcp/127.0.0.1/$(port_of $daemon)"
    done
    sheaf put - "$here" <<<data
}

# announce DAEMON PROTOCOL LENGTH SECONDS: sends a message's length alone, and awaits the hang-up.
announce() {
    timeout "$4" openssl s_client -quiet -connect "127.0.0.1:$(port_of "$1")" -alpn "$2" \
        -cert caller.pem -key caller.key < <(printf %b "$3") >/dev/null
}

test_a_message_past_the_limit_is_refused_by_its_length_alone() {
    local pair
    openssl req -x509 -newkey ed25519 -noenc -subj /CN=caller -keyout caller.key -out caller.pem
    for pair in manager:sheaf-manager/1 disk1:sheaf-disk/1; do
        exits 124 announce "${pair%:*}" "${pair#*:}" '\x00\x00\x00\x20' 1
        exits '0|1' announce "${pair%:*}" "${pair#*:}" '\x00\x10\x00\x00' 5
    done
}

run_tests "$@"
