#!/usr/bin/env bash
# Damage of every kind is found, and mended to the very bytes that were written.

# shellcheck source=tests/system/upkeep.sh
source "$(dirname "$0")/upkeep.sh"
optimised_tools

harms=(lose cut_short make_stale misplace obstruct flip)

lose() { rm "$1"; }
cut_short() { truncate -s $((header + 1000)) "$1"; }
obstruct() { ln -sfn nowhere "$1"; }
flip() { flip_bit "$1" $((header + 1000)); }

# Another lane's file, whole.
misplace() { cp "sound/${lanes[5]##*/}" "$1"; }

# Its own header, on what an earlier write of the same size left there.
make_stale() { dd if=earlier of="$1" bs=$header skip=1 seek=1 conv=notrunc status=none; }

# each_harm_is_mended_after COMMAND HARM...: the command is given the shard.
each_harm_is_mended_after() {
    local harm
    store parity:4+2 $((2 * MiB))
    cp "${lanes[1]}" earlier
    sheaf rm "$name"
    store parity:4+2 $((2 * MiB))
    for harm in "${@:2}"; do
        echo "$harm"
        "$harm" "${lanes[1]}"
        "$1" "${lanes[1]}"
        eventually all_is_restored
        eventually is_healthy
    done
}

a_scrub() { sheaf-admin scrub --wait && all_is_restored; }
a_read() { reads_back "$name" data; }
a_restart() { restart "$(server_of "$1")"; }

test_a_scrub_finds_every_harm() {
    each_harm_is_mended_after a_scrub "${harms[@]}"
}

test_a_reader_reports_every_harm() {
    optimised
    own_cluster
    each_harm_is_mended_after a_read "${harms[@]}"
}

# A server that starts reads only headers: the other harms wait for a reader or a scrub.
test_a_restart_finds_what_shows_from_outside() {
    optimised
    own_cluster
    each_harm_is_mended_after a_restart lose cut_short misplace obstruct
}

test_scrubs_come_by_themselves() {
    optimised
    own_cluster --disks 2
    store copies:2 100000
    flip "${lanes[1]}"
    configure manager '.scrub_every = "1s"'
    signal HUP manager
    eventually all_is_restored
}

test_a_server_that_alters_blocks_and_their_crcs_is_named_once() {
    local data_liar parity_liar
    own_cluster
    store parity:4+2 $((3 * MiB + 12345))
    data_liar=$(server_of "${lanes[0]}") parity_liar=$(server_of "${lanes[4]}")
    "$SHEAF_BUILD"/tests/system/forge "${lanes[0]}"
    "$SHEAF_BUILD"/tests/system/forge "${lanes[4]}"
    # A further row is short of a lane, so the repair has to read the liars' shards again.
    flip_bit "${lanes[2]}" $((header + 300 * KiB))
    sheaf-admin scrub --wait
    all_is_restored
    disk_shows "$data_liar" '.altered_shards == 1'
    disk_shows "$parity_liar" '.altered_shards == 1'
    disk_shows "$(server_of "${lanes[1]}")" '.altered_shards == 0'
    sheaf-admin status | grep "^$parity_liar returned altered bytes"
}

test_a_liar_cannot_poison_the_repair_of_another_lane() {
    own_cluster
    store parity:4+2 $((2 * MiB))
    "$SHEAF_BUILD"/tests/system/forge "${lanes[1]}"
    lose "${lanes[0]}"
    sheaf-admin repair --wait
    all_is_restored
    disk_shows "$(server_of "${lanes[1]}")" '.altered_shards == 1'
}

test_a_lost_server_is_replaced_unasked_and_cleared_when_it_comes_late() {
    local lost
    own_cluster --disks 7
    store parity:4+2 $((2 * MiB))
    lost=$(server_of "${lanes[0]}")
    signal KILL "$lost"
    eventually status_shows '.degraded_segments == 1 and .chores == 0'
    configure manager '.repair_after = "1s"'
    signal HUP manager
    eventually status_shows '.degraded_segments == 0'
    cluster_up
    eventually is_healthy
    equal "$(shards_on "$lost")" 0
    all_is_restored
}

test_a_lane_does_not_take_the_server_of_another_that_is_lost() {
    store parity:4+2 "$MiB"
    signal KILL "$(server_of "${lanes[0]}")"
    exits 6 sheaf-admin repair --wait
    lose "${lanes[1]}"
    sheaf-admin -q scrub
    eventually cmp -s "${lanes[1]}" "sound/${lanes[1]##*/}"
    cluster_up
    eventually is_healthy
    all_is_restored
}

test_repair_fails_while_no_server_can_take_the_shard() {
    store parity:4+2 "$MiB"
    signal KILL disk2
    exits 6 sheaf-admin repair --wait
    said 'no other disk server can take a shard of disk2'
    sheaf-admin status | grep '^stuck:'
    cluster_up
    sheaf-admin repair --wait
    all_is_restored
}

test_a_server_that_comes_back_empty_is_filled_again() {
    store parity:4+2 $((2 * MiB))
    signal KILL disk3
    find "$cluster/disk3/data" -mindepth 1 -delete
    exits 0 cluster_up
    said "disk3's data directory is empty"
    eventually all_is_restored
}

test_a_server_that_comes_back_as_its_past_catches_up() {
    local dead stranger
    optimised
    own_cluster
    store parity:4+2 "$MiB"
    dead=$(printf '%s\n' "${lanes[@]}" | grep /disk1/)
    stranger=${dead%/*}/$(openssl rand -hex 16).0
    cp -a "$cluster/disk1/data" past
    sheaf rm "$name"
    sheaf-admin gc --wait
    store parity:4+2 "$MiB"

    signal KILL disk1
    rm -r "$cluster/disk1/data"
    mv past "$cluster/disk1/data"
    cp "$dead" "$stranger"
    cluster_up
    eventually is_healthy
    all_is_restored
    [[ ! -e $dead && -e $stranger ]]
    sheaf-admin repair --wait
    disk_shows disk1 '.unknown_shards == 1'
    rm "$stranger"
}

# A server's word that it has a shard must never cost the copy that the catalog knows.
test_a_second_copy_stays_while_the_first_is_in_doubt() {
    local holder other stray
    optimised
    own_cluster --disks 2
    store stripe 1000
    holder=$(server_of "${lanes[0]}")
    other=$(daemons | grep ^disk | grep -vx "$holder")
    stray=${lanes[0]/\/$holder\//\/$other\/}
    signal KILL "$holder"
    install -D "${lanes[0]}" "$stray"
    exits 7 sheaf-admin repair --wait
    sheaf-admin gc --wait
    [[ -e $stray ]]

    # Once the first is known to be gone, the second takes its place.
    lose "${lanes[0]}"
    cluster_up
    eventually mender_is_idle
    sheaf-admin repair --wait
    reads_back "$name" data
}

# Both servers are surveyed at once, and either may report first.
test_a_second_copy_outlives_the_unnoticed_loss_of_the_first() {
    local holder other
    optimised
    own_cluster --disks 2
    for _ in {1..4}; do
        store stripe 1000
        holder=$(server_of "${lanes[0]}")
        other=$(daemons | grep ^disk | grep -vx "$holder")
        install -D "${lanes[0]}" "${lanes[0]/\/$holder\//\/$other\/}"
        lose "${lanes[0]}"
        sheaf-admin repair --wait
        reads_back "$name" data
        sheaf rm "$name"
        sheaf-admin gc --wait
    done
}

test_a_degraded_write_is_completed() {
    signal KILL disk4
    store parity:4+2 $((2 * MiB))
    equal "${#lanes[@]}" 5
    cluster_up
    eventually is_healthy
    signal KILL disk1 disk2
    reads_back "$name" data
}

test_a_segment_beyond_repair_is_named_and_holds_up_no_other() {
    local shard ruined
    own_cluster
    store parity:4+2 $((4 * MiB))
    ruined=$name
    mv data ruined
    for shard in "${lanes[@]:0:3}"; do
        flip_bit "$shard" $((header + 900 * KiB))
    done
    store parity:4+2 "$MiB"
    lose "${lanes[0]}"

    exits 7 sheaf-admin scrub --wait
    all_is_restored
    status_shows ".health == \"damaged\" and .damaged_objects == [{name: \"$ruined\"}]"
    sheaf-admin status | grep -x "$ruined"
    exits 7 sheaf-admin repair --wait
    range_reads_back "$ruined" ruined 0 $((2 * MiB))
    sheaf-admin restripe "$set" copies:2 --wait

    sheaf rm "$ruined"
    sheaf-admin gc --wait
    sheaf-admin repair --wait
}

test_a_vanished_directory_is_left_out_and_taken_back() {
    own_cluster --disks 2
    store copies:2 "$MiB"
    signal TERM disk1
    configure disk1 '.data += ["data2"]'
    sheaf-diskd -f "$cluster/disk1/config.json" --init
    cluster_up

    mv "$cluster/disk1/data" unmounted
    mkdir "$cluster/disk1/data"
    eventually disk_shows disk1 '.state == "up" and .failed_disks == 1'
    eventually all_is_restored
    sheaf put data "$set/more"

    rmdir "$cluster/disk1/data" # which shows that nothing was written there
    mv unmounted "$cluster/disk1/data"
    eventually is_healthy
    all_is_restored
    signal KILL disk2
    reads_back "$name" data
    reads_back "$set/more" data
}

run_tests "$@"
