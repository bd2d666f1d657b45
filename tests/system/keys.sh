#!/usr/bin/env bash
# Keys that a data set's owner holds, and the rotation of every kind of key.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"

# set_keys CONDITION: how many keys the manager has on record for $set that meet it.
set_keys() {
    catalog "SELECT count(*) FROM set_key JOIN dataset ON dataset.id = set_key.dataset
             WHERE name = '${set#*/}' AND $1"
}

test_owner_held_keys_open_only_for_members_whatever_the_policy_permits() {
    prepare owner
    enrol alice
    set_policy "$(permit '*' list,read,write,delete,admin)"
    reads open/file sheaf
    refused open/file as alice
    exits 4 as alice put data "$set/new"
    exits 4 as alice keys add "$set" "$(<alice.pub)"
    equal "$(set_keys 'true') $(set_keys 'length(wrapped) > 0')" '1 0'

    sheaf keys add "$set" "$(<alice.pub)"
    equal "$(field role keys list "$set" | xargs)" 'owner member'
    reads open/file as alice
    as alice put data "$set/new"
    reads new sheaf
    set_policy
    refused open/file as alice
}

test_a_writer_writes_but_cannot_read() {
    prepare owner
    enrol scanner
    set_policy "$(permit '*' read,write)"
    sheaf keys add --writer "$set" "$(<scanner.pub)"
    as scanner put data "$set/scan"
    refused scan as scanner
    reads scan sheaf
}

test_a_former_member_is_shut_out_and_what_it_wrote_stays() {
    prepare owner
    enrol alice
    set_policy "$(permit '*' read,write)"
    sheaf keys add "$set" "$(<alice.pub)"
    as alice put data "$set/hers"
    sheaf keys remove "$set" "$(<alice.pub)"
    sheaf put data "$set/later"
    refused later as alice
    exits 4 as alice put data "$set/again"
    reads hers sheaf

    sheaf keys rotate "$set" --reencrypt
    equal "$(field role keys list "$set")" owner
    reads hers sheaf
}

test_reencrypting_keeps_the_tree_and_drops_the_old_keys() {
    local custody
    mkdir -p tree/empty
    ln -s open/file tree/link
    touch tree/nothing
    random_file tree/large $((MiB + 1))
    for custody in managed owner; do
        prepare $custody
        sheaf keys rotate "$set"
        equal "$(set_keys true)" 2
        reads open/file sheaf
        [[ $(shards_made_by sheaf keys rotate "$set" --reencrypt) ]]
        equal "$(set_keys true) $(set_keys 'set_key.epoch = 3')" '1 1'
        sheaf get -r "$set" $custody
        same_tree tree $custody
    done
}

test_a_grant_carries_the_keys_of_the_versions_that_exist() {
    local issue=(sheaf grant issue --to "$(new_key bob)" --expires 1h -o bob.grant --rights)
    prepare owner
    exits 2 "${issue[@]}" write "$set/open"
    "${issue[@]}" list,read "$set/open"
    as bob grant narrow bob.grant --to "$(new_key carol)" --path "$set/open/inner" -o carol.grant
    reads open/file holder bob
    reads open/inner/file holder carol
    refused open/file holder carol

    sheaf put data "$set/open/file"
    sheaf put data "$set/open/new"
    refused open/file holder bob
    refused open/new holder bob
    said 'after the grant was issued'
    "${issue[@]}" read "$set/open/new"
    reads open/new holder bob
}

test_a_client_trusts_only_the_owner_that_it_has_pinned() {
    prepare owner
    sheaf keys pin "$set" "$(new_key other)"
    refused open/file sheaf
    said 'pinned owner'
    sheaf forget "$set"
    reads open/file sheaf
    exits 2 sheaf keys add demo/files "$(<other.pub)"
    exits 2 sheaf create demo/mistyped --keys onwer
}

test_the_managers_keys_rotate_under_running_transfers_and_across_restarts() {
    local putter recovery=(--recovery-key cluster/recovery.key)
    own_cluster --disks 2
    set=demo/files
    random_file large $((48 * MiB))
    sheaf put large "$set/before"
    sheaf grant issue "$set" --to "$(new_key bob)" --rights list --expires 1h -o bob.grant
    sheaf audit "$set" --verify
    cp "$cluster/manager/state/keyring" old-keyring

    mkfifo feed
    sheaf put - "$set/during" <feed &
    putter=$!
    begin_get before sheaf
    exec 4>feed
    head -c $((40 * MiB)) large >&4
    exits 4 sheaf-admin keys rotate --recovery-key bob.key
    equal "$(sheaf-admin --json keys rotate "${recovery[@]}" | jq -c '[.signing, .unreached]')" \
        '[true,[]]'
    tail -c $((8 * MiB)) large >&4
    exec 4>&-
    get_finishes large
    ends_with 0 "$putter"
    never cmp -s "$cluster/manager/state/keyring" old-keyring

    # A disk server that is away during a rotation learns of it when it returns.
    signal TERM disk2
    exits 0 sheaf-admin keys rotate "${recovery[@]}"
    said disk2
    signal KILL manager disk1
    cluster_up
    sheaf-admin keys rotate
    reads_back "$set/during" large
    range_reads_back "$set/before" large 0 "$MiB"
    sheaf put old-keyring "$set/after"
    holder bob ls "$set"
    sheaf audit "$set" --verify
    sheaf-admin audit --verify
}

run_tests "$@"
