#!/usr/bin/env bash
# Fixed content: addresses, chunks that are stored once, retention and legal holds.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"

stored_once() {
    local before first second address
    set=$(new_set stripe --fixed --keys "$1")
    random_file data $((12 * MiB))
    { head -c 5000 data && head -c $KiB /dev/zero && tail -c +5001 data; } >edited
    before=$(stored_bytes)
    sheaf put --tag scan=1 data "$set/first"
    first=$(stored_bytes)
    sheaf put data "$set/second"
    sheaf put - "$set/first" <data
    equal "$(stored_bytes)" "$first"
    sheaf put edited "$set/edited"
    second=$(stored_bytes)
    holds "$second - $first < 3 * $MiB"
    exits 8 sheaf put edited "$set/first"
    exits 8 sheaf put --offset 0 edited "$set/first"

    address=$(field address stat "$set/first")
    equal "$(field address stat "$set/second")" "$address"
    equal "$(field 'descriptor | "\(.path) \(.writer) \(.tags.scan)"' stat "$set/first")" 'first user:owner 1'
    sheaf rm "$set/first"
    sheaf-admin -q gc --wait
    sheaf get --address "$address" "$set" - | cmp - data
    range_reads_back "$set/second" data $((5 * MiB + 1)) $MiB
    range_reads_back "$set/second" data $((12 * MiB)) 1
    sheaf rm "$set/second"
    exits 3 sheaf get --address "$address" "$set" -
    sheaf keys rotate --reencrypt "$set"
    sheaf-admin -q gc --wait
    reads_back "$set/edited" edited
    sheaf rm -r "$set"
    holds "$(stored_bytes) <= $before"
}

test_content_is_stored_once_and_lives_while_it_is_needed() {
    optimised
    stored_once managed
}

test_so_it_is_under_owner_held_keys() {
    stored_once owner
}

test_a_tree_comes_back_and_other_sets_have_other_addresses() {
    local other
    mkdir -p tree/inner
    echo same | tee tree/a tree/b >tree/inner/c
    : >tree/empty
    ln -s a tree/link
    set=$(new_set copies:2 --fixed) other=$(new_set copies:2 --fixed)
    sheaf put -r tree "$set/t"
    sheaf put -r tree "$set/t"
    sheaf get -r "$set/t" back
    same_tree tree back
    sheaf put tree/a "$other/a"
    [[ $(field address stat "$other/a") != "$(field address stat "$set/t/a")" ]]
    exits 3 sheaf get --address "$(field address stat "$other/a")" "$set" -
}

# shellcheck disable=SC2154 # enrol sets $blind
test_who_may_not_read_sends_all_and_is_told_nothing() {
    local sent
    set=$(new_set stripe --fixed)
    enrol blind
    set_policy "$(permit "$blind" write,list)"
    random_file data $MiB
    sheaf put data "$set/a"
    sent=$(shards_made_by as blind put data "$set/b")
    [[ $sent ]]
    as blind put data "$set/a"
    equal "$(as blind --json stat "$set/a" | jq -c '[.size, .address, .descriptor]')" "[$MiB,null,null]"
    exits '3|4' as blind get --address "$(field address stat "$set/a")" "$set" -
    reads a sheaf
    reads b sheaf
}

test_a_false_claim_spoils_no_honest_write() {
    own_cluster --disks 1
    set=$(new_set stripe --fixed)
    echo truth >data
    sheaf put data "$set/seen"
    local leaf
    leaf=$(catalog_hex leaf run)
    sheaf rm "$set/seen"
    sheaf-admin -q gc --wait
    echo false | sheaf put - "$set/lie"
    signal TERM manager
    catalog "UPDATE run SET leaf = x'$leaf'"
    cluster_up

    exits 7 sheaf get "$set/lie" - >shown
    [[ ! -s shown ]]
    sheaf put data "$set/honest"
    reads honest sheaf

    # A name whose first copy cannot be read gets a second one.
    random_file data $((100 * KiB))
    flip_bit "$(shards_made_by sheaf put data "$set/twice")" $((header + 5))
    exits 7 sheaf get "$set/twice" - >shown
    sheaf put data "$set/twice"
    reads twice sheaf
}

# immovable OBJ: nothing removes or changes it, or what it lies in.
immovable() {
    exits 8 sheaf rm "$1"
    exits 8 sheaf put other "$1"
    exits 8 sheaf truncate "$1" 0
    exits 8 sheaf mv "$1" "$set/elsewhere"
    exits 8 sheaf rm -r "${1%/*}"
    exits 8 sheaf rm -r "$set"
    reads_back "$1" data
}

test_retention_binds_the_owner_and_can_only_be_lengthened() {
    echo data >data
    echo other >other
    set=$(new_set stripe --retain 1h)
    sheaf put data "$set/d/kept"
    immovable "$set/d/kept"
    exits 8 sheaf retain "$set/d/kept" 1m
    exits 8 sheaf retain "$set" 1m
    sheaf retain "$set/d/kept" 2100-01-01T00:00:00Z
    [[ $(field retained_until stat "$set/d/kept") == 2100-01-01* ]]

    set=$(new_set stripe)
    sheaf put data "$set/kept"
    sheaf put data "$set/loose"
    sheaf retain "$set/kept" 1h
    exits 8 sheaf keys rotate --reencrypt "$set"
    reads kept sheaf
    reads loose sheaf

    set=$(new_set stripe --retain 1s)
    sheaf put data "$set/brief"
    eventually sheaf rm -r "$set"
}

# shellcheck disable=SC2154 # enrol sets $counsel
test_a_hold_ends_only_at_the_word_of_who_placed_it() {
    prepare managed
    echo other >other
    enrol counsel
    set_policy "$(permit "$counsel" admin,list)"
    as counsel hold "$set/open"
    immovable "$set/open/file"
    sheaf rm "$set/closed/file"
    exits 4 sheaf release "$set/open"
    as counsel release "$set/open"
    sheaf rm -r "$set"
}

run_tests "$@"
