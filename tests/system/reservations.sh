#!/usr/bin/env bash
# A rate is reserved only out of what the disk owners agreed, and only while its holder lives.

# shellcheck source=tests/system/terms.sh
source "$(dirname "$0")/terms.sh"
optimised_tools

before_all() {
    use_cluster "$work/cluster"
    cluster_up --disks 3
    (cd "$work" && agree 'rate: "10MB/s"')
}

reserved_in_all() {
    [[ $(sheaf-admin --json status | jq '[.disks[].reserved_rate] | add') == "$1" ]]
}

# hold RATE OBJ BOOKED: a put, $holder, keeps that rate until descriptor 3 is closed.
hold() {
    mkfifo input
    sheaf put --reserve "$1" - "$2" <input &
    holder=$!
    exec 3>input
    eventually reserved_in_all "$3"
}

let_go() {
    exec 3>&-
    ends_with 0 "$holder"
    reserved_in_all 0
}

test_files_pipes_and_trees_move_under_a_reservation() {
    mkdir tree
    random_file tree/data "$MiB"
    sheaf put --reserve 5MB/s tree/data "$here/file"
    sheaf put --reserve 5MB/s - "$here/pipe" < <(cat tree/data)
    sheaf put --reserve 5MB/s -r tree "$here/tree"
    sheaf get --reserve 5MB/s "$here/file" - | cmp - tree/data
    sheaf get --reserve 5MB/s "$here/pipe" - | cmp - tree/data
    sheaf get --reserve 5MB/s -r "$here/tree" copy
    same_tree tree copy
    reserved_in_all 0

    exits 2 sheaf put --reserve fast tree/data "$here/file"
    exits 2 sheaf get --reserve 0MB/s "$here/file" -
    exits 3 sheaf get --reserve 5MB/s "$here/missing" -
}

test_a_refusal_says_what_is_free_now() {
    set=$(new_set parity:2+1)
    random_file data "$MiB"
    sheaf put data "$set/file"
    exits 5 sheaf put --reserve 21MB/s data "$set/more"
    said "20MB/s free"
    hold 12MB/s "$set/held" 18000000
    exits 5 sheaf put --reserve 9MB/s data "$set/more"
    said "8MB/s free"
    exits 5 sheaf get --reserve 9MB/s "$set/file" -
    said "8MB/s free"
    sheaf put --reserve 8MB/s data "$set/more"
    let_go
    sheaf get --reserve 20MB/s "$set/file" copy
}

test_a_reservation_ends_with_its_killed_holder() {
    set=$(new_set stripe)
    hold 30MB/s "$set/held" 30000000
    exits 5 sheaf put --reserve 1MB/s - "$set/file" <<<data
    kill -KILL "$holder"
    ends_with 137 "$holder"
    eventually sheaf put --reserve 30MB/s - "$set/file" <<<data
    reserved_in_all 0
}

test_the_stripe_is_as_wide_as_the_rate_needs() {
    set=$(new_set stripe)
    random_file data $((2 * MiB))
    sheaf put --reserve 10MB/s data "$set/narrow"
    equal "$(field 'disks | length' stat "$set/narrow")" 1
    sheaf put --reserve 11MB/s data "$set/wide"
    equal "$(field 'disks | length' stat "$set/wide")" 2

    exits 5 sheaf get --reserve 11MB/s "$set/narrow" copy
    sheaf get --reserve 20MB/s "$set/wide" copy
}

# Each block has a tag, so smaller blocks show as more bytes on the disks.
test_a_low_rate_gets_small_blocks() {
    new_tenant slow stripe
    new_tenant fast stripe
    random_file data "$MiB"
    sheaf put --reserve 100KB/s data slow/set/file
    sheaf put --reserve 10MB/s data fast/set/file
    equal $(($(bytes_held slow) - $(bytes_held fast))) $(((64 - 4) * 16))
    reads_back slow/set/file data
}

test_a_policys_ceiling_bounds_the_sum_of_a_users_reservations() {
    set=$(new_set stripe --policy - <<<'{"version": 1, "conditions": [
        {"effect": "require", "rights": ["write"], "limits": {"rate": "5MB/s"}}]}')
    exits 5 sheaf put --reserve 6MB/s - "$set/file" <<<data
    said policy
    hold 3MB/s "$set/held" 3000000
    exits 5 sheaf put --reserve 3MB/s - "$set/file" <<<data
    said "2MB/s free"
    let_go
}

test_a_server_that_is_down_is_no_lack_of_rate() {
    set=$(new_set copies:3)
    signal KILL disk1
    eventually disk_shows disk1 '.state == "down"'
    exits 6 sheaf put --reserve 1MB/s - "$set/file" <<<data
}

test_only_an_agreed_total_carries_reservations() {
    own_cluster --disks 1
    sheaf put - "$here" <<<data
    exits 5 sheaf put --reserve 1KB/s - "$here" <<<data
    said "no agreed rate"
    exits 5 sheaf get --reserve 1KB/s "$here" -

    agree 'rate: "10MB/s", tenants: {demo: {rate: "2MB/s"}}'
    exits 5 sheaf get --reserve 3MB/s "$here" -
    said "2MB/s free"
    agree 'rate: "10MB/s", until: "2020-01-01"'
    exits 5 sheaf put --reserve 1KB/s - "$here" <<<data
    said ended
}

run_tests "$@"
