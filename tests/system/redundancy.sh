#!/usr/bin/env bash
# Reads and writes carry on while the faults stay within the layout, and never lie beyond it.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

# store LAYOUT SIZE: sets $name to a copy of ./data, and $lanes to its shards in order of lane.
store() {
    name=$(new_set "$1")/data
    random_file data "$2"
    shards_made_by sheaf put data "$name" | awk -F. '{ print $NF, $0 }' | sort -n >lanes
    mapfile -t lanes < <(cut -d' ' -f2- lanes)
    eventually mender_is_idle
}

# survives_flips SHARD OFFSET...: the read succeeds. Its report may have had the shards repaired, so
# they are put back from copies, and only once the mender has let go of them.
survives_flips() {
    local flips=("$@") i
    for ((i = 0; i < $#; i += 2)); do
        cp "${flips[i]}" sound$i
        flip_bit "${flips[@]:i:2}"
    done
    reads_back "$name" data
    eventually mender_is_idle
    for ((i = 0; i < $#; i += 2)); do
        [[ ! -e ${flips[i]} ]] || cp sound$i "${flips[i]}"
    done
}

# fails_honestly CODES: whatever came out before the failure is a start of the data.
fails_honestly() {
    exits "$1" sheaf get "$name" - >got
    cmp -n "$(stat -c %s got)" got data
}

test_parity_reads_with_any_two_servers_lost() {
    local first second
    optimised
    own_cluster --disks 6
    store parity:4+2 $((3 * MiB + 12345))
    for first in 1 2 3 4 5; do
        for ((second = first + 1; second <= 6; second++)); do
            signal KILL disk$first disk$second
            reads_back "$name" data
            range_reads_back "$name" data $((MiB - 7)) $((600 * KiB))
            cluster_up
        done
    done
}

test_copies_read_with_any_one_server_lost() {
    local disk
    optimised
    own_cluster --disks 6
    store copies:2 $((3 * MiB + 12345))
    for disk in disk{1..6}; do
        signal KILL "$disk"
        reads_back "$name" data
        cluster_up
    done
}

test_packed_small_files_read_with_two_servers_lost() {
    mkdir tree
    random_file data $((2 * MiB))
    split -b 7001 -a 3 data tree/
    sheaf put -r tree "$here"
    signal KILL disk2 disk5
    sheaf get -r "$here" back
    same_tree tree back
}

test_with_more_servers_lost_no_wrong_byte_comes_out() {
    local layout names=()
    optimised
    own_cluster --disks 6
    random_file data $((6 * MiB))
    for layout in "${layouts[@]}"; do
        names+=("$(new_set "$layout")/data")
        sheaf put data "${names[-1]}"
    done
    signal KILL disk1 disk2 disk3 disk4
    for name in "${names[@]}"; do
        fails_honestly '6|7'
    done
    cluster_up
    signal KILL disk1 disk3 disk5
    fails_honestly '6|7'
    cluster_up
    reads_back "$name" data
}

test_a_flipped_bit_in_any_shard_is_read_around() {
    local layout shard
    optimised
    own_cluster --disks 6
    for layout in copies:2 parity:4+2; do
        store $layout $((3 * MiB))
        holds "${#lanes[@]} >= 2"
        for shard in "${lanes[@]}"; do
            survives_flips "$shard" $((header + 1000))
        done
    done
}

test_damage_to_any_two_shards_is_read_around() {
    local first second
    store parity:4+2 $((2 * MiB))
    for first in 0 1 2 3; do
        for ((second = first + 1; second < 6; second++)); do
            survives_flips "${lanes[first]}" $((header + 1000)) \
                "${lanes[second]}" $((header + 2000))
        done
    done
}

test_a_damaged_header_or_index_is_read_around() {
    store parity:4+2 $((3 * MiB))
    flip_bit "${lanes[0]}" 10
    flip_bit "${lanes[1]}" $(($(stat -c %s "${lanes[1]}") - 10))
    reads_back "$name" data
}

test_a_missing_and_a_short_shard_are_read_around() {
    store parity:4+2 $((3 * MiB))
    rm "${lanes[0]}"
    truncate -s $((header + 300 * KiB)) "${lanes[2]}"
    reads_back "$name" data
}

test_swapped_shards_are_not_taken_for_each_other() {
    store parity:4+2 $((4 * MiB))
    cp "${lanes[0]}" first
    dd if="${lanes[1]}" of="${lanes[0]}" bs=$header skip=1 seek=1 conv=notrunc status=none
    dd if=first of="${lanes[1]}" bs=$header skip=1 seek=1 conv=notrunc status=none
    reads_back "$name" data
}

test_damage_beyond_the_layout_exits_7_and_spares_the_rest() {
    local shard
    store parity:4+2 $((4 * MiB))
    for shard in "${lanes[@]:0:3}"; do
        flip_bit "$shard" $((header + 900 * KiB))
    done
    fails_honestly 7
    range_reads_back "$name" data 0 "$MiB"

    store stripe 1000
    flip_bit "${lanes[0]}" $((header + 500))
    fails_honestly 7
    [[ ! -s got ]]
}

test_a_frozen_server_is_read_around() {
    local layout shard
    for layout in copies:2 parity:4+2; do
        store $layout $((8 * MiB))
        shard=${lanes[0]#"$cluster"/}
        signal STOP "${shard%%/*}"
        timeout 8 sheaf get "$name" - | cmp - data
        signal CONT "${shard%%/*}"
    done
}

test_a_read_outlives_two_servers_that_die_during_it() {
    store parity:4+2 $((128 * MiB))
    sheaf get "$name" - | {
        head -c "$MiB"
        signal KILL disk1 disk2
        cat
    } | cmp - data
}

test_every_layout_writes_with_one_server_down() {
    local layout names=()
    random_file data $((5 * MiB))
    for layout in "${layouts[@]}"; do
        names+=("$(new_set "$layout")/data")
    done
    signal KILL disk3
    for name in "${names[@]}"; do
        sheaf put data "$name"
        reads_back "$name" data
    done
    # Five lanes of parity:4+2 still bear one more loss.
    signal KILL disk4
    reads_back "$name" data
}

test_a_write_outlives_a_server_that_dies_during_it() {
    random_file data $((48 * MiB))
    {
        head -c $((20 * MiB))
        signal KILL disk2
        cat
    } <data | sheaf put - "$here"
    reads_back "$here" data
}

test_parity_refuses_a_write_to_four_servers_and_keeps_the_old_version() {
    store parity:4+2 "$MiB"
    random_file new $((2 * MiB))
    signal KILL disk1 disk6
    exits 6 sheaf put new "$name"
    reads_back "$name" data
}

run_tests "$@"
