#!/usr/bin/env bash
# Space is counted, limited and returned, but never from under a reader.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"
optimised_tools

# new_tenant NAME QUOTA: with the data set NAME/set.
new_tenant() {
    sheaf-admin tenant add "$1" --owner user:owner --quota "$2"
    sheaf create "$1/set"
}

# none_exist <PATHS
none_exist() {
    local path
    while read -r path; do
        [[ ! -e $path ]] || return 1
    done
}

collected() {
    sheaf-admin -q gc --wait && none_exist <"$1"
}

test_usage_follows_puts_replacements_and_removals() {
    new_tenant counted 10MiB
    equal "$(field quota_bytes usage counted)" $((10 * MiB))
    random_file data 1000
    sheaf put data counted/set/a
    sheaf put data counted/set/b
    equal "$(field used_bytes usage counted)" 2000
    sheaf put - counted/set/a <<<four
    equal "$(field used_bytes usage counted)" 1005
    sheaf mv counted/set/a counted/set/b
    equal "$(field used_bytes usage counted)" 5
    sheaf rm counted/set/b
    equal "$(field used_bytes usage counted)" 0
}

test_a_quota_holds_to_the_byte() {
    new_tenant exact 1MiB
    random_file data $((MiB + 1))
    exits 5 sheaf put data exact/set/file
    said quota
    exits 5 sheaf put - exact/set/file < <(cat data)
    exits 3 sheaf stat exact/set/file

    truncate -s "$MiB" data
    sheaf put data exact/set/file
    exits 5 sheaf put - exact/set/more <<<''
    equal "$(field used_bytes usage exact)" "$MiB"
}

test_a_full_tenant_can_read_remove_and_be_given_more() {
    new_tenant full 1MiB
    random_file data "$MiB"
    sheaf put data full/set/first
    reads_back full/set/first data
    sheaf rm full/set/first
    sheaf put data full/set/second
    exits 5 sheaf put data full/set/third
    sheaf-admin tenant set full --quota 2MiB
    sheaf put data full/set/third
}

test_gc_returns_removed_and_replaced_data_and_nothing_else() {
    random_file data $((2 * MiB))
    sheaf put data "$here/kept"
    shards_made_by sheaf put data "$here/removed" >dead
    shards_made_by sheaf put data "$here/replaced" >>dead
    holds "$(wc -l <dead) >= 12"
    sheaf rm "$here/removed"
    sheaf put data "$here/replaced"
    collected dead
    reads_back "$here/kept" data
    reads_back "$here/replaced" data
}

test_a_shared_segment_lives_as_long_as_its_last_object() {
    mkdir tree
    echo one >tree/one
    echo two >tree/two
    shards_made_by sheaf put -r tree "$here" >shared
    [[ -s shared ]]
    sheaf rm "$here/one"
    sheaf-admin gc --wait
    reads_back "$here/two" tree/two
    sheaf rm -r "$here"
    collected shared
}

test_gc_returns_what_a_killed_put_left() {
    new_tenant abandoned 1GiB
    shards >before
    mkfifo input
    sheaf put - abandoned/set/file <input &
    exec 3>input
    head -c $((80 * MiB)) /dev/zero >&3
    eventually has_new_shards
    kill -KILL $!
    ends_with 137 $!
    eventually collected new
    equal "$(field used_bytes usage abandoned)" 0
}

has_new_shards() {
    shards | comm -13 before - >new
    [[ -s new ]]
}

test_a_server_that_was_down_returns_its_space_later() {
    random_file data $((2 * MiB))
    shards_made_by sheaf put data "$here" >dead
    signal KILL disk1
    sheaf rm "$here"
    cluster_up
    collected dead
}

# The object is larger than all that a client may hold, so most of it is fetched after the gc.
test_a_reader_keeps_its_version_across_a_replacement_and_gc() {
    random_file data $((128 * MiB))
    shards_made_by sheaf put data "$here" >old
    sheaf get "$here" - | {
        head -c "$MiB"
        sheaf put - "$here" <<<new
        sheaf-admin gc --wait >&2
        cat
    } | cmp - data
    equal "$(sheaf get "$here" -)" new
    eventually collected old
}

test_gc_spares_a_running_put() {
    random_file data $((80 * MiB))
    {
        head -c $((70 * MiB))
        sheaf-admin gc --wait >&2
        cat
    } <data | sheaf put - "$here"
    reads_back "$here" data
}

test_gc_spares_a_shard_that_the_catalog_does_not_know() {
    local shard stranger
    shard=$(shards_made_by sheaf put - "$here" <<<data | sed -n 1p)
    stranger=${shard%/*}/$(openssl rand -hex 16).0
    cp "$shard" "$stranger"
    signal TERM disk{1..6}
    cluster_up
    sheaf-admin gc --wait
    [[ -e $stranger ]]
}

run_tests "$@"
