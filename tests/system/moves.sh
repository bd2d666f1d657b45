#!/usr/bin/env bash
# Draining, removing, rebalancing, restriping and compacting: online, keyless and restartable.

# shellcheck source=tests/system/upkeep.sh
source "$(dirname "$0")/upkeep.sh"

# beside_a_reader COMMAND...: the object is larger than the reader's window, or its readers are
# paced, so some of it is fetched after the command, by a plan from before it.
beside_a_reader() {
    sheaf get "$name" - | {
        head -c "$KiB"
        "$@" >&2
        sheaf-admin gc --wait >&2
        cat
    } | cmp - data
}

# pace_readers RATE: a client that keeps to a rate fetches little ahead.
pace_readers() {
    sheaf -q policy set "$set" - <<<'{"version": 1, "conditions": [
        {"effect": "require", "rights": ["read"], "limits": {"rate": "'"$1"'"}}]}'
}

# store_with_ballast SIZE: $name, a copy of ./data, shares ./lanes with the larger $ballast.
store_with_ballast() {
    set=$(new_set stripe --keys owner)
    name=$set/tree/data ballast=$set/tree/ballast
    mkdir tree
    random_file data "$1"
    cp data tree
    random_file tree/ballast $(($1 + MiB))
    shards_made_by sheaf put -r tree "$set/tree" >lanes
}

lanes_are_gone() {
    never grep -Ff lanes <(shards)
}

# crash_manager_amid TABLE [CONDITION]: while that row shows work that `limit_rate` drags out.
crash_manager_amid() {
    eventually catalog_has "$@"
    signal KILL manager
    catalog_has "$@"
    limit_rate none
    cluster_up
}

shard_bytes() {
    shards | xargs -r -d '\n' stat -c %s | awk '{ sum += $1 } END { print sum + 0 }'
}

test_a_drain_needs_a_place_to_go_and_can_be_called_off() {
    optimised
    own_cluster --disks 2
    store copies:2 "$MiB"
    exits 5 sheaf-admin disk drain disk1 --wait
    said 'no other disk server can take a shard of disk1'
    disk_shows disk1 '.state == "draining"'
    sheaf-admin disk add disk1 "$(sheaf-diskd -f "$cluster/disk1/config.json" --init)"
    eventually is_healthy
    disk_shows disk1 '.state == "up"'

    cluster_up --disks 3
    sheaf-admin disk drain disk1 --wait
    equal "$(shards_on disk1)" 0
    all_is_restored
    sheaf put data "$set/more"
    equal "$(shards_on disk1)" 0
    restart disk1
    disk_shows disk1 '.state == "draining"'
}

test_a_reader_outlasts_the_removal_of_a_server_and_a_restripe() {
    own_cluster --disks 3
    store stripe $((40 * MiB)) --keys owner
    beside_a_reader sheaf-admin disk remove disk1 --wait
    equal "$(shards_on disk1)" 0
    status_shows '[.disks[].name] == ["disk2", "disk3"]'
    cluster_up

    beside_a_reader sheaf-admin restripe "$set" copies:2 --wait
    signal KILL disk2
    reads_back "$name" data
}

test_a_dead_server_is_removed_by_rebuilding_or_by_force() {
    local kept lost
    optimised
    own_cluster --disks 3
    store copies:2 "$MiB"
    lost=$(server_of "${lanes[0]}")
    signal KILL "$lost"
    exits 6 sheaf-admin disk drain "$lost" --wait
    said 'nothing depends on'
    sheaf-admin disk remove "$lost" --wait
    eventually is_healthy

    kept=$name
    mv data kept
    store stripe 1000
    lost=$(server_of "${lanes[0]}")
    signal KILL "$lost"
    exits 6 sheaf-admin disk remove "$lost" --wait
    sheaf-admin disk remove "$lost" --force --wait
    status_shows ".damaged_objects == [{name: \"$name\"}]"
    reads_back "$kept" kept
}

test_a_segment_that_is_stuck_elsewhere_does_not_fail_a_drain() {
    local other
    optimised
    own_cluster --disks 3
    store stripe 1000
    flip_bit "${lanes[0]}" $((header + 10))
    exits 7 sheaf-admin scrub --wait
    other=$(daemons | grep ^disk | grep -vxm1 "$(server_of "${lanes[0]}")")
    store copies:2 "$MiB"
    sheaf-admin disk drain "$other" --wait
    equal "$(shards_on "$other")" 0
}

test_rebalancing_fills_a_new_server() {
    local i
    own_cluster --disks 2
    store copies:2 200000 --keys owner
    for i in {1..5}; do sheaf put data "$set/$i"; done
    cluster_up --disks 3
    sheaf-admin rebalance --wait
    equal "$(shards_on disk1) $(shards_on disk2) $(shards_on disk3)" '4 4 4'
    signal KILL disk1
    for i in {1..5}; do reads_back "$set/$i" data; done
}

# An open shard stays readable when it is deleted. Of the two that move, one is not yet open.
test_a_reader_outlasts_rebalancing() {
    optimised
    own_cluster --disks 1
    set=$(new_set stripe)
    name=$set/data
    random_file data $((64 * MiB))
    sheaf put - "$name" < <(cat data)
    pace_readers 40MB/s
    cluster_up --disks 2
    beside_a_reader sheaf-admin rebalance --wait
    equal "$(shards_on disk1) $(shards_on disk2)" '2 2'
}

test_rebalancing_goes_on_after_a_crash_of_the_manager() {
    local i
    optimised
    own_cluster --disks 1
    set=$(new_set stripe)
    random_file data $((2 * MiB))
    for i in {1..4}; do sheaf put data "$set/$i"; done
    cluster_up --disks 2
    limit_rate 500kB/s
    sheaf-admin rebalance
    crash_manager_amid move
    eventually status_shows '.rebalancing == false'
    eventually is_healthy
    equal "$(shards_on disk1) $(shards_on disk2)" '2 2'
    for i in {1..4}; do reads_back "$set/$i" data; done
}

test_restriping_goes_between_all_layouts() {
    local layout
    store parity:4+2 $((3 * MiB + 12345))
    mkdir tree
    head -c 300000 data | split -b 7001 - tree/
    sheaf put -r tree "$set/tree"
    for layout in stripe copies:3 parity:2+1 parity:4+2; do
        sheaf-admin restripe "$set" $layout --wait
        equal "$(field layout stat "$name")" $layout
        reads_back "$name" data
    done
    sheaf-admin scrub --wait
    signal KILL disk1 disk2
    sheaf get -r "$set/tree" back
    same_tree tree back
}

test_compaction_returns_dead_blocks_without_a_key() {
    own_cluster --disks 3
    set=$(new_set parity:2+1 --keys owner)
    mkdir tree
    random_file data $((4 * MiB))
    split -b $((512 * KiB)) -d -a 1 data tree/
    sheaf put -r tree "$set/tree"
    for name in 0 2 5; do
        sheaf rm "$set/tree/$name"
        rm "tree/$name"
    done
    sheaf-admin gc --wait
    holds "$(shard_bytes) < 4 * $MiB"
    signal KILL disk1
    sheaf get -r "$set/tree" back
    same_tree tree back
}

test_a_reader_outlasts_compaction() {
    store_with_ballast $((4 * MiB))
    pace_readers 4MB/s
    beside_a_reader compact
}

compact() {
    sheaf rm "$ballast"
    sheaf-admin gc --wait
    lanes_are_gone
}

# A segment that is mostly dead is compacted unasked, so no order after the crash hides a lost one.
test_compaction_goes_on_after_a_crash_of_the_manager() {
    optimised
    own_cluster --disks 1
    store_with_ballast $((2 * MiB))
    limit_rate 500kB/s
    sheaf rm "$ballast"
    crash_manager_amid segment 'stored = 0'
    eventually is_healthy
    lanes_are_gone
    holds "$(shard_bytes) < 3 * $MiB"
    reads_back "$name" data
}

test_moves_go_on_after_a_crash_of_the_manager() {
    local waiter
    optimised
    own_cluster --disks 3
    store copies:2 $((6 * MiB))
    limit_rate 2MB/s
    sheaf-admin disk drain "$(server_of "${lanes[0]}")" --wait &
    waiter=$!
    eventually catalog_has move
    restart manager
    ends_with 0 $waiter
    all_is_restored

    sheaf-admin restripe "$set" stripe
    eventually catalog_has segment 'stored = 0'
    restart manager
    limit_rate none
    eventually is_healthy
    never catalog_has segment 'parity_lanes > 0'
    holds "$(shard_bytes) < 7 * $MiB"
    reads_back "$name" data
}

test_wrong_names_and_callers_are_refused() {
    exits 3 sheaf-admin disk drain nobody
    exits 3 sheaf-admin disk remove nobody --wait
    exits 3 sheaf-admin restripe demo/nothing stripe
    exits 2 sheaf-admin restripe demo stripe
    exits 2 sheaf-admin restripe demo/files raid5
    exits '5|6' sheaf-admin restripe demo/files parity:8+2
    new_user mallory
    exits 4 sheaf-admin --identity mallory.key disk remove disk1 --force
    exits 4 sheaf-admin --identity mallory.key restripe demo/files stripe
    exits 4 sheaf-admin --identity mallory.key scrub
}

run_tests "$@"
