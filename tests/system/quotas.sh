#!/usr/bin/env bash
# A quota is never passed, and what is counted is what is stored.

# shellcheck source=tests/system/terms.sh
source "$(dirname "$0")/terms.sh"
optimised_tools

before_all() {
    use_cluster "$work/cluster"
    cluster_up --disks 2
}

# counts_true TENANT
counts_true() {
    local recount
    recount=$(sheaf --json ls -r "$1/set" | jq -s 'map(select(.type == "file").size) | add // 0')
    [[ $(field used_bytes usage "$1") == "$recount" ]]
}

# race OBJ FILE: starts sixteen $writers, every other one from a pipe.
race() {
    local i
    writers=()
    for i in {1..8}; do
        sheaf put "$2" "$1/file$i" &
        writers+=($!)
        sheaf put - "$1/pipe$i" < <(cat "$2") &
        writers+=($!)
    done
}

test_sixteen_writers_never_pass_the_last_of_a_quota() {
    local writer
    new_tenant raced copies:2 --quota $((6 * 100000 - 1))
    random_file data 100000
    race raced/set data
    for writer in "${writers[@]}"; do
        ends_with '0|5' "$writer"
    done
    equal "$(field used_bytes usage raced)" 500000
    counts_true raced
    head -c 99999 data | sheaf put - raced/set/rest
    exits 5 sheaf put - raced/set/more <<<''
}

test_usage_equals_a_recount_after_writers_and_daemons_are_killed() {
    new_tenant harmed copies:2 --quota 10MiB
    random_file data "$MiB"
    sheaf put data harmed/set/file1
    agree 'rate: "4MB/s"'
    race harmed/set data
    eventually holds_more_than harmed $((3 * MiB))
    kill -KILL "${writers[@]:0:4}" || true
    kill -TERM "${writers[@]:4:4}" || true
    signal KILL disk1
    cluster_up
    wait
    eventually counts_true harmed
    signal KILL manager
    cluster_up
    counts_true harmed
    holds "$(field used_bytes usage harmed) <= 10 * $MiB"
    agree ''
}

holds_more_than() {
    (($(bytes_held "$1") > $2))
}

test_a_pipe_that_outgrows_the_quota_gives_all_back() {
    new_tenant piped stripe --quota 20MiB
    exits 5 sheaf put - piped/set/endless < <(cat /dev/zero)
    said quota
    equal "$(field used_bytes usage piped)" 0
    sheaf-admin gc --wait
    eventually never holds_more_than piped 0
}

test_a_file_that_cannot_fit_is_refused_before_it_is_sent() {
    new_tenant early stripe --quota 1GiB
    truncate -s 2GiB beyond-the-quota
    truncate -s 900MiB beyond-the-agreements
    agree 'capacity: "400MiB"'
    exits 5 sheaf put beyond-the-quota early/set/file
    said quota
    exits 5 sheaf put beyond-the-agreements early/set/file
    said agreement
    equal "$(find "$cluster"/disk*/data -name early)" ''
    agree ''
}

run_tests "$@"
