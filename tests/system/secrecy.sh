#!/usr/bin/env bash
# A disk server, and whoever listens on its wire, learns neither contents nor names.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

words=(-e plain-contents -e plain-name -e plain-target -e plain-set)

# Stores and reads a tree in each layout, in which every name and content has one of the words.
move_marked_data() {
    local layout set
    mkdir -p tree/plain-name-of-directory
    head -c $((3 * MiB)) < <(yes plain-contents) >tree/plain-name-of-large-file
    echo plain-contents >tree/plain-name-of-small-file
    ln -s plain-target tree/plain-name-of-link
    for layout in "${layouts[@]}"; do
        set=demo/plain-set-${layout%:*}
        sheaf create "$set" --layout "$layout"
        sheaf put -r tree "$set/plain-name"
        sheaf get -r "$set/plain-name" "back-$layout"
        same_tree tree "back-$layout"
    done
}

# tap DAEMON: prints the address of a new proxy before it, which records in wire/DAEMON/.
tap() {
    mkdir -p "wire/$1"
    "$SHEAF_BUILD/tests/system/wiretap" "$(port_of "$1")" "wire/$1" >"$1.port" &
    eventually test -s "$1.port"
    echo "127.0.0.1:$(<"$1.port")"
}

test_no_contents_or_names_lie_on_a_disk_server() {
    move_marked_data
    holds "$(shards | xargs -d '\n' cat | wc -c) > 13 * $MiB"
    never grep -rl "${words[@]}" "$cluster"/disk*
    never grep "${words[@]}" <(find "$cluster"/disk*)

    # The same search does find names where they belong, and no contents there either.
    grep -rq "${words[@]}" "$cluster/manager"
    never grep -rl plain-contents "$cluster/manager"
}

test_no_contents_or_names_cross_a_disk_servers_wire() {
    local disk manager address
    own_cluster
    manager=$(tap manager)
    signal TERM disk{1..6}
    for disk in disk{1..6}; do
        address=$(tap "$disk")
        configure "$disk" ".advertise = \"$address\" | .managers[0].address = \"$manager\""
    done
    cluster_up
    move_marked_data

    holds "$(cat wire/disk*/up.* | wc -c) > 13 * $MiB"
    holds "$(cat wire/disk*/down.* | wc -c) > 9 * $MiB"
    [[ -s wire/manager/down.0 ]]
    never grep -rl "${words[@]}" wire

    # The same search does find a word that is sent in the clear.
    echo plain-contents >"/dev/tcp/127.0.0.1/$(<disk1.port)"
    eventually grep -rq "${words[@]}" wire
}

test_equal_blocks_are_never_stored_alike() {
    local set shard
    set=$(new_set stripe)
    head -c $((1536 * KiB)) /dev/zero >zeros
    shards_made_by sheaf put zeros "$set/first" >made
    shards_made_by sheaf put zeros "$set/second" >>made
    holds "$(wc -l <made) >= 2"
    while read -r shard; do
        od -An -tx1 -j 4096 -N 16 "$shard"
    done <made >starts
    equal "$(sort starts | uniq -d)" ''
}

test_keys_and_state_are_closed_to_other_accounts() {
    umask 0
    own_cluster --disks 1
    sheaf keygen new.key
    equal "$(find new.key "$cluster" -name '*.key' -perm /077)" ''
    equal "$(find "$cluster/manager/state" -maxdepth 0 -perm /077)" ''
}

run_tests "$@"
