#!/usr/bin/env bash
# The archive tier: what leaves the disk servers comes back whole, or never leaves them.

# shellcheck source=tests/system/terms.sh
source "$(dirname "$0")/terms.sh"

before_all() {
    use_cluster "$work/cluster"
}

# with_tree [OPTION]...: a cluster that archives to ./shelf, and ./tree in a $set of its own.
with_tree() {
    own_cluster --disks 3 --archive-dir "$PWD/shelf"
    set=$(new_set parity:2+1 "$@")
    mkdir -p tree/inner
    random_file tree/large $((3 * MiB + 1))
    echo 'a telling phrase' >tree/inner/telling-name
    : >tree/empty
    ln -s large tree/link
    sheaf put -r tree "$set/t"
}

# use_archive SETTINGS: in jq's notation.
use_archive() {
    configure manager ".archive = $1"
    signal TERM manager
    cluster_up
}

# use_commands PUT GET: shell commands, with the crate's path in $0.
use_commands() {
    use_archive "$(jq -n --arg put "$1" --arg get "$2" --arg crate "$PWD/shelf/{}" \
        '{put: ["sh", "-c", $put, $crate], get: ["sh", "-c", $get, $crate], remove: ["rm", "-f", $crate]}')"
}

tier_is() {
    [[ $(field tier stat "$set/$1") == "$2" ]]
}

no_crates() {
    [[ -z $(ls shelf) ]]
}

archive_all() {
    sheaf archive "$set"
    equal "$(shards)" ''
    tier_is t/large archived
}

tree_comes_back() {
    rm -rf back
    exits 0 sheaf get -r "$set/t" back
    said archive
    same_tree tree back
    tier_is t/large online
}

test_a_tree_comes_back_from_the_archive_also_after_a_recovery() {
    optimised
    with_tree
    archive_all
    never grep -rqa telling shelf
    tree_comes_back
    archive_all
    sheaf create demo/fixed --fixed
    sheaf put tree/large demo/fixed/a
    sheaf archive demo/fixed
    sheaf put tree/large demo/fixed/a
    equal "$(catalog 'SELECT count(*) FROM content WHERE named <> version')" 0
    sheaf archive demo/fixed

    sheaf-admin -q tenant set demo --quota 1TB # which returns once all before it is journalled
    signal KILL manager
    rm -r "$cluster/manager/state"
    sheaf-admin recover -f "$cluster/manager/config.json" --recovery-key "$cluster/recovery.key"
    cluster_up
    tree_comes_back
    reads_back demo/fixed/a tree/large
    sheaf rm -r demo/fixed
    sheaf rm -r "$set"
    sheaf-admin -q gc --wait
    eventually no_crates
}

test_rclone_carries_fixed_content_under_owner_held_keys() {
    optimised
    with_tree --fixed --keys owner
    use_archive "$(jq -n --arg crate ":local:$PWD/shelf/{}" '["rclone", "--config", "/dev/null"] as $rclone |
        {put: ($rclone + ["rcat", $crate]), get: ($rclone + ["cat", $crate]), remove: ($rclone + ["deletefile", $crate])}')"
    sheaf put tree/large "$set/twice"
    sheaf archive "$set/twice"
    exits 0 sheaf get "$set/t/large" copy
    cmp copy tree/large
    archive_all
    tree_comes_back
    sheaf stage "$set/twice"
    tier_is twice online
}

# shellcheck disable=SC2016 # for the archive's shell
test_a_failing_full_or_lying_archive_leaves_the_online_copy() {
    local before commands
    optimised
    with_tree
    before=$(shards)
    status_shows '.archive_failures == 0'
    for commands in 'exit 1|cat "$0"' 'cat >/dev/full|cat "$0"' 'cat >/dev/null|exit 3' 'cat >"$0"|tr a b <"$0"'; do
        use_commands "${commands%|*}" "${commands#*|}"
        exits '6|7' sheaf archive "$set"
        equal "$(shards)" "$before"
        status_shows '.archive_failures > 0'
    done
    tier_is t/large online
    reads_back "$set/t/large" tree/large
    sheaf-admin -q gc --wait
    eventually no_crates
}

# archive_in_a_compaction FIRST SECOND: the latter while the rest of the segment is being moved.
archive_in_a_compaction() {
    sheaf archive --no-wait "$1"
    eventually catalog_has segment 'length(lease) > 0'
    sheaf archive "$2"
}

test_a_compaction_under_way_leaves_nothing_of_what_is_archived() {
    optimised
    own_cluster --disks 1 --archive-dir "$PWD/shelf"
    mkdir tree
    random_file tree/large $((2 * MiB))
    echo small | tee tree/{a,b} >tree/c
    sheaf cache demo/files 1GiB # so that the crates are ready
    sheaf put -r tree "$here"
    eventually never catalog_has shelf 'wish > 0'
    restart_with disk1 drag.c

    archive_in_a_compaction "$here/a" "$here/b"
    equal "$(catalog 'SELECT sum(bytes) FROM segment')" "$(cat tree/{c,large} | wc -c)"
    archive_in_a_compaction "$here/c" "$here"
    never catalog_has segment
    equal "$(shards)" ''
    signal TERM disk1
    cluster_up
    sheaf get -r "$here" back
    same_tree tree back
}

test_a_twin_that_was_just_removed_keeps_nothing_online() {
    local name
    own_cluster --disks 1 --archive-dir "$PWD/shelf"
    set=$(new_set stripe --fixed)
    for name in a b; do
        echo "$name" >data
        sheaf put data "$set/$name"
        sheaf put data "$set/twin"
        sheaf archive "$set/$name"
        sheaf rm "$set/twin"
        sheaf archive "$set/$name"
        equal "$(shards)" ''
    done
}

test_a_read_says_once_that_it_waits_for_an_object_of_several_parts() {
    own_cluster --disks 1 --archive-dir "$PWD/shelf"
    seq 1000 | sheaf put - demo/files/a
    printf XX | sheaf put --offset 2 - demo/files/a
    sheaf archive demo/files/a
    exits 0 sheaf get demo/files/a copy
    equal "$(grep -c 'is archived' "$work/said")" 1
}

test_what_lies_behind_a_damaged_crate_can_be_read() {
    local offset
    own_cluster --disks 1 --archive-dir "$PWD/shelf"
    random_file first $((64 * KiB))
    echo rest >rest
    sheaf put first "$here"
    for offset in 64 65 66; do sheaf put --offset ${offset}KiB rest "$here"; done
    sheaf archive "$here"
    flip_bit "$(find shelf -type f -size +64k)" $((32 * KiB))
    sheaf get --offset 64KiB --length 5 "$here" - | cmp - rest
    exits 7 sheaf stage "$here"
    sheaf get --offset 66KiB "$here" - | cmp - rest
    exits 7 sheaf get "$here" copy
}

test_a_damaged_copy_is_exit_7_until_it_is_mended() {
    local crate
    with_tree
    archive_all
    crate=$(find shelf -size +1024k)
    flip_bit "$crate" $MiB
    exits 7 sheaf get "$set/t/large" copy
    [[ ! -e copy ]]
    exits 7 sheaf stage "$set/t/large"
    flip_bit "$crate" $MiB
    reads_back "$set/t/large" tree/large
}

test_a_cache_evicts_the_least_recently_used() {
    own_cluster --disks 1 --archive-dir "$PWD/shelf"
    set=$(new_set stripe --cache 2500KiB)
    random_file data $MiB
    sheaf put data "$set/a"
    sheaf put data "$set/b"
    eventually never catalog_has shelf 'wish > 0'
    never no_crates
    reads_back "$set/a" data
    sheaf put data "$set/c"
    eventually tier_is b archived
    tier_is a online
    tier_is c online
    reads_back "$set/b" data
}

test_a_recall_that_a_policy_demands_is_tried_again() {
    optimised
    with_tree
    archive_all
    jq -n '{version: 1, conditions: [], placement: {require: {country: ["DE"]}}}' >policy
    amend '.labels.country = "DE"'
    rm shelf/* # as if it were not mounted
    sheaf policy set "$set" policy
    eventually catalog_has shelf 'code = 7'
    never catalog_has shelf "not_before > $((EPOCHSECONDS + 3600))000"

    use_commands 'exit 1' 'exit 1'
    sheaf policy set "$set" policy
    eventually catalog_has shelf 'code NOT IN (0, 7)'
    status_shows '.archive_failures > 0'
    never catalog_has shelf "not_before > $((EPOCHSECONDS + 3600))000"
}

test_placement_conditions_hold_for_the_archive() {
    optimised
    with_tree
    archive_all
    jq -n '{version: 1, conditions: [], placement: {require: {country: ["DE"]}}}' >policy
    amend '.labels.country = "DE"'
    use_archive "{directory: \"$PWD/shelf\", labels: {country: \"US\"}}"
    sheaf policy set "$set" policy
    eventually tier_is t/large online
    sheaf-admin -q gc --wait
    eventually no_crates
    exits 5 sheaf archive "$set"
}

run_tests "$@"
