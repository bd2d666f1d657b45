#!/usr/bin/env bash
# Transfers ride through restarts, and one that broke off is taken up where it was.

# shellcheck source=tests/system/upkeep.sh
source "$(dirname "$0")/upkeep.sh"

# break_off SIGNAL STATUS [OPTION]...: ends a put of ./data to $name once a part is durable, and
# lists the shards of that part in ./kept. On one processor, the parts are not all sent at once.
break_off() {
    local processor segment
    own_cluster --disks 2
    name=$(new_set stripe "${@:3}")/data
    random_file data $((64 * MiB))
    limit_rate 16MB/s
    processor=$(grep -oP '^Cpus_allowed_list:\s*\K\d+' /proc/self/status)
    env --default-signal=INT taskset -c "$processor" sheaf put data "$name" &
    eventually catalog_has run
    kill -s "$1" $!
    ends_with "$2" $!
    exits 3 sheaf stat "$name"
    limit_rate none
    segment=$(catalog_hex segment run)
    shards | grep "$segment" >kept
}

# resumes yes|no: whether it builds on what was kept. Either way nothing is left over.
resumes() {
    local used=no
    sheaf put --resume data "$name"
    sheaf-admin gc --wait
    reads_back "$name" data
    if shards | grep -Ff kept >/dev/null; then used=yes; fi
    equal $used "$1"
    equal "$(field used_bytes usage demo)" $((64 * MiB))
    eventually status_shows "[.disks[].used_bytes] | add < 65 * $MiB"
}

test_an_interrupted_put_is_resumed_across_a_restart() {
    break_off INT 130
    restart manager
    resumes yes
}

test_a_killed_put_is_resumed_with_owner_held_keys() {
    break_off KILL 137 --keys owner
    resumes yes
}

test_a_source_that_has_changed_is_stored_anew() {
    break_off INT 130
    touch -r data stamp
    flip_bit data 5
    touch -r stamp data
    resumes no
}

test_a_part_that_was_lost_meanwhile_is_sent_again() {
    break_off INT 130
    rm "$(head -n 1 kept)"
    exits 7 sheaf-admin repair --wait
    resumes no
}

test_a_resumed_tree_passes_over_what_is_stored() {
    mkdir -p tree/sub
    echo same >tree/sub/same
    echo old >tree/touched
    echo short >tree/grown
    ln -s sub/same tree/link
    sheaf put -r --resume tree "$here"
    equal "$(shards_made_by sheaf put -r --resume tree "$here")" ''

    cp -a tree expected
    echo SAME >tree/sub/same
    echo longer >tree/grown
    touch -r expected/sub/same tree/sub/same
    touch -r expected/grown tree/grown
    echo new >tree/touched
    echo added >tree/added
    sheaf put -r --resume tree "$here/"
    sheaf get -r "$here" back
    equal "$(cat back/{link,grown,touched,added} | xargs)" 'same longer new added'
}

# With no redundancy to fall back on, the transfers have to wait for the server.
test_transfers_ride_through_restarts() {
    own_cluster --disks 2 --token-lifetime 2s
    name=$(new_set stripe)/data
    random_file data $((48 * MiB))
    {
        head -c $((20 * MiB))
        restart manager
        head -c $((14 * MiB))
        restart disk1
        cat
    } <data | sheaf put - "$name"
    sheaf get "$name" - | {
        head -c "$MiB"
        restart manager
        head -c "$MiB"
        restart disk2
        cat
    } | cmp - data
}

run_tests "$@"
