#!/usr/bin/env bash
# Both daemons tell Prometheus and a health check the truth, and tell them no names.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

# A daemon's own port is known to be free, so its metrics take that on another loopback address.
before_all() {
    local daemon
    use_cluster "$work/cluster"
    cluster_up --disks 2
    for daemon in manager disk1; do
        configure $daemon '.metrics = (.listen | sub("^127.0.0.1"; "127.0.0.2"))'
    done
    signal TERM manager disk1
    cluster_up
}

# ask DAEMON PATH [CURL-OPTION]...: prints the status, and leaves the body in `body`.
ask() {
    curl -sS --noproxy '*' -m 20 -o body -w '%{http_code}' "${@:3}" \
        "http://127.0.0.2:$(port_of "$1")$2"
}

# metric DAEMON SAMPLE
metric() {
    equal "$(ask "$1" /metrics)" 200
    awk -v sample="$2" '$1 == sample { print $2; found = 1 } END { exit !found }' body
}

# shows DAEMON SAMPLE VALUE
shows() {
    [[ $(metric "$1" "$2") == "$3" ]] || { sleep 0.3 && false; }
}

# health_is DAEMON STATUS
health_is() {
    [[ $(ask "$1" /health) == "$2" ]]
}

test_promtool_accepts_both_and_they_name_nobody() {
    local daemon
    new_user hidden-user
    sheaf put - "$here/hidden-object" <<<data
    exits 4 as hidden-user get "$here/hidden-object" -
    for daemon in manager disk1; do
        equal "$(metric $daemon sheaf_healthy)" 1
        promtool check metrics <body
        never grep -E 'hidden|user:|demo' body
        health_is $daemon 200
    done
}

test_counters_follow_the_work() {
    local set written read denied commits
    set=$(new_set copies:2)
    random_file data "$MiB"
    new_user outsider
    written=$(metric disk1 sheaf_disk_written_bytes_total)
    denied=$(metric manager 'sheaf_manager_requests_total{result="denied"}')
    commits=$(metric manager 'sheaf_manager_operations_total{op="write.commit"}')

    sheaf put data "$set/data"
    exits 4 as outsider stat "$set/data"
    written=$(($(metric disk1 sheaf_disk_written_bytes_total) - written))
    holds "$written >= $MiB && $written < $MiB + 64 * $KiB"
    shows manager 'sheaf_manager_requests_total{result="denied"}' $((denied + 1))
    shows manager 'sheaf_manager_operations_total{op="write.commit"}' $((commits + 1))

    signal KILL disk2
    read=$(metric disk1 sheaf_disk_read_bytes_total)
    reads_back "$set/data" data
    holds "$(metric disk1 sheaf_disk_read_bytes_total) >= $read + $MiB"
}

test_a_lost_server_shows_at_the_manager_which_stays_healthy() {
    sheaf put - "$(new_set copies:2)/data" <<<data
    eventually shows manager 'sheaf_cluster_disk_up{disk="disk2"}' 1
    eventually shows manager sheaf_cluster_degraded_segments 0
    signal KILL disk2
    eventually shows manager 'sheaf_cluster_disk_up{disk="disk2"}' 0
    shows manager 'sheaf_cluster_disk_up{disk="disk1"}' 1
    holds "$(metric manager sheaf_cluster_degraded_segments) > 0"
    health_is manager 200
}

test_a_disk_server_says_why_it_is_not_healthy() {
    mv "$cluster"/disk1/data{,.away}
    health_is disk1 503
    grep -q '1 of 1 data directories' body
    shows disk1 sheaf_disk_failed_directories 1
    shows disk1 sheaf_healthy 0
    mv "$cluster"/disk1/data{.away,}
    health_is disk1 200

    signal TERM manager disk1
    sheaf-diskd -f "$cluster/disk1/config.json" &
    eventually health_is disk1 503
    grep -q 'no manager' body
    kill $!
    ends_with 0 $!
}

test_a_manager_on_an_old_catalog_is_not_healthy() {
    own_cluster --disks 1
    configure manager '.metrics = (.listen | sub("^127.0.0.1"; "127.0.0.2"))'
    signal TERM manager
    cp -a "$cluster/manager/state" old
    cluster_up
    new_user later
    health_is manager 200
    eventually shows manager sheaf_cluster_journal_lag_seconds 0
    signal TERM manager
    rm -r "$cluster/manager/state"
    mv old "$cluster/manager/state"
    sheaf-managerd -f "$cluster/manager/config.json" &
    eventually health_is manager 503
    grep -q 'old copy' body
    kill $!
    ends_with 0 $!
}

test_nothing_is_served_unless_the_config_asks() {
    exits 7 ask disk2 /health
}

test_other_requests_are_refused() {
    equal "$(ask disk1 /)" 404
    equal "$(ask disk1 /metrics -X DELETE)" 501
    equal "$(ask disk1 /metrics -X GET -d x)" 413
    equal "$(ask disk1 /health -H "X: $(printf %9000s x | tr ' ' x)")" 400
    equal "$(ask disk1 /health --head)" 200
}

test_idle_and_slow_callers_are_dropped_and_keep_nobody_out() {
    local first last began=$SECONDS port
    port=$(port_of disk1)
    exec {first}<>"/dev/tcp/127.0.0.2/$port"
    for _ in {1..70}; do
        exec {last}<>"/dev/tcp/127.0.0.2/$port"
    done
    health_is disk1 200
    timeout 5 cat <&"$first"

    while printf G; do sleep 1; done >&"$last" &
    timeout 20 cat <&"$last" || (($? == 1))
    holds "$SECONDS - $began >= 9"
}

test_a_metrics_port_in_use_is_refused() {
    signal TERM disk2
    jq ".metrics = \"127.0.0.2:$(port_of disk1)\"" "$cluster/disk2/config.json" \
        >"$cluster/disk2/clash.json"
    exits 8 timeout 20 sheaf-diskd -f "$cluster/disk2/clash.json"
    said "cannot listen on 127.0.0.2:"
}

run_tests "$@"
