#!/usr/bin/env bash
# Every stakeholder must agree, on conditions of who, when, from where and how.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"

declare alice board heir

# explains DECISION STAKEHOLDER CONDITION PATH OPTION...
explains() {
    equal "$(sheaf --json policy explain "$set/$4" "${@:5}" |
        jq -r '"\(.decision) \(.stakeholder) \(.condition)"')" "$1 $2 $3"
}

test_a_study_is_read_only_if_the_clinic_and_its_ethics_board_agree() {
    prepare managed
    enrol alice
    enrol board
    set_policy "$(permit "$alice" list,read 'name: "staff"')"
    sheaf stakeholder add "$set" "$board"
    refused open/file as alice
    said "$board has set no policy"
    refused open/file sheaf
    sheaf policy show "$set" | grep -A1 -F "$board" | grep 'consents to nothing'

    policy "$(permit "$alice" list,read 'name: "approval", paths: ["open"]')" \
        '{name: "withdrawn", effect: "forbid", rights: ["read"], paths: ["open/inner"]}' >board.json
    as board policy set "$set" board.json
    reads open/file as alice
    refused open/inner/file as alice
    said "\"withdrawn\" of $board"
    refused open/file as board
    explains deny "$board" withdrawn open/inner/file --as "$alice" --right read
    explains deny "$board" null closed/file --as "$alice" --right read
    explains permit "$board" approval open/file --as "$alice" --right list
    equal "$(field serial policy show "$set" | xargs)" '1 1'

    # user:owner is the administrator too, and is neither way above the board.
    exits 4 sheaf stakeholder remove "$set" "$board"
    exits 4 as alice stakeholder add "$set" "$alice"
    exits 4 as alice policy show "$set"
    exits 4 as alice policy explain "$set" --as "$board"
    as board stakeholder remove "$set" "$board"
    reads closed/file as alice
}

test_a_group_gives_rights_while_one_is_in_it() {
    prepare managed
    enrol alice
    set_policy "$(permit '*' read 'who: {groups: ["lab"]}')"
    refused open/file as alice
    exits 4 as alice group add demo lab "$alice"
    sheaf group add demo lab "$alice"
    equal "$(field principal group list demo)" "$alice"
    reads open/file as alice
    sheaf group remove demo lab "$alice"
    refused open/file as alice
    exits 3 sheaf group remove demo lab "$alice"
}

test_groups_from_before_a_handover_count_only_when_the_new_owner_confirms_them() {
    new_user heir
    sheaf-admin -q tenant add planted
    sheaf group add planted staff user:owner
    sheaf-admin -q tenant set planted --owner user:heir
    jq -n '{version: 1, conditions: [{name: "staff", effect: "permit", rights: ["read"],
        who: {groups: ["staff"]}}]}' >staff.json
    as heir -q create planted/set --policy staff.json
    as heir put staff.json planted/set/file
    exits 4 sheaf get planted/set/file -
    as heir group add planted staff user:owner
    reads_back planted/set/file staff.json
}

test_an_attribute_counts_only_from_the_authority_that_is_named() {
    local manager issue=(attribute issue --expires 1h -o)
    prepare managed
    enrol alice
    enrol board
    new_key forger
    manager=$(jq -r .key "$SHEAF_CONFIG")
    set_policy "$(permit '*' read "who: {attributes: [{name: \"training\", value: \"done\",
        authority: \"$(<board.pub)\"}]}")"

    as forger "${issue[@]}" forged "$alice" training=done
    as alice attribute add forged
    refused open/file as alice
    as board "${issue[@]}" foreign "$alice" training=done --manager "$(<forger.pub)"
    exits 4 as alice attribute add foreign

    SHEAF_CONFIG=/nonexistent as board "${issue[@]}" real "$alice" training=done \
        --manager "$manager"
    exits 4 as board attribute add real
    as alice attribute add real
    as alice attribute list | grep -F "$(<board.pub)"
    reads open/file as alice
    as board attribute revoke real
    refused open/file as alice
    exits 4 as alice attribute add real
}

test_a_condition_holds_only_at_its_times_and_in_its_networks() {
    prepare managed
    enrol alice
    set_policy "$(permit "$alice" read 'name: "here", paths: ["open/file"],
            when: {networks: ["127.0.0.0/8"], after: "2000-01-01", auth: ["key"]}')" \
        "$(permit "$alice" read 'name: "once", paths: ["open/inner"],
            when: {before: "2001-01-01"}')" \
        "$(permit "$alice" read 'name: "office", paths: ["closed"], when: {days: ["mon-fri"],
            hours: ["08:00-18:00"], zone: "Europe/Berlin", networks: ["192.0.2.0/24"]}')"
    reads open/file as alice
    refused open/inner/file as alice
    said 'its time is over'
    refused closed/file as alice

    explains permit user:owner office closed --as "$alice" --from 192.0.2.7 --at 2030-07-01T06:00Z
    explains deny user:owner office closed --as "$alice" --from 192.0.2.7 --at 2030-07-01T05:59Z
    explains deny user:owner office closed --as "$alice" --from 192.0.3.7 --at 2030-07-01T06:00Z
    as alice policy explain "$set/open/file" | grep '^permit: '
    exits 2 sheaf policy explain "$set" --at 01/02/2030
    exits 2 sheaf policy explain "$set" --from nowhere
}

test_listings_and_errors_show_no_name_that_may_not_be_listed() {
    local verb
    prepare managed
    enrol alice
    sheaf put data "$set/open/inner/secret"
    set_policy "$(permit "$alice" list,read,write,delete 'paths: ["open"]')" \
        '{effect: "forbid", rights: ["list", "read", "delete"], paths: ["open/inner"]}'
    equal "$(as alice ls demo)" "$set/"
    equal "$(as alice ls -r "$set" | xargs)" "$set/open/ $set/open/file"
    exits 4 as alice rm -r "$set/open"
    never grep -E 'inner|secret' "$work/said"
    exits 4 as alice mv "$set/open" "$set/moved"
    never grep -E 'inner|secret' "$work/said"

    for verb in ls stat rm; do
        exits 4 as alice $verb "$set/open/inner/secret" 2>there
        exits 4 as alice $verb "$set/open/inner/absent" 2>missing
        sed s/secret/absent/ there | diff - missing
    done
}

test_an_administrator_gets_at_data_only_with_the_recovery_key_and_on_the_record() {
    local recovery=(--recovery-key "$cluster/recovery.key")
    prepare managed
    enrol alice
    enrol board
    sheaf stakeholder add "$set" "$board"
    sheaf owner "$set" "$alice"
    refused open/file sheaf
    exits 4 sheaf audit "$set"
    exits 4 sheaf owner "$set" user:owner
    exits 4 sheaf stakeholder add "$set" user:owner
    exits 4 sheaf keys rotate "$set"
    exits 8 sheaf-admin user add "${alice#user:}" "$(new_key new)"
    exits 4 sheaf owner "$set" user:owner --recovery-key new.key

    sheaf-admin user add "${alice#user:}" "$(<new.pub)" "${recovery[@]}"
    exits 4 as alice whoami
    sheaf stakeholder remove "$set" "$board" "${recovery[@]}"
    sheaf owner "$set" user:owner "${recovery[@]}"
    reads open/file sheaf
    equal "$(sheaf audit "$set" | grep -c '^\S* permit .*with the recovery key')" 3
}

test_a_tenant_in_use_changes_hands_only_by_its_owner_or_the_recovery_key() {
    enrol alice
    enrol heir
    sheaf-admin tenant add lab --owner "$alice"
    as alice create lab/scans
    exits 4 sheaf-admin tenant set lab --owner user:owner
    sheaf-admin --identity alice.key tenant set lab --owner "$heir"
    sheaf-admin tenant set lab --owner user:owner --recovery-key "$cluster/recovery.key"
}

test_users_change_their_own_keys_and_administrators_can_be_added() {
    sheaf-admin user add --admin deputy "$(new_key old)"
    as old rekey "$(new_key new)"
    exits 4 as old whoami
    sheaf-admin --identity new.key status
}

# hex FILE...
hex() {
    cat "$@" | od -An -v -tx1 | tr -d ' \n'
}

# crossings WIRE: stores and fetches under that limit, and prints the directions in which the
# stored bytes could be seen on the wire.
crossings() {
    local shard stored way
    set_policy "$(permit '*' read,write "limits: {wire: \"$1\"}")"
    rm -f wire/*
    shard=$(shards_made_by sheaf put data "$set/$1")
    reads "$1" sheaf
    stored=$(od -An -tx1 -j $((16 * KiB)) -N 16 "$shard" | tr -d ' ')
    for way in up down; do
        [[ $(hex wire/$way.*) != *"$stored"* ]] || echo $way
    done
}

test_wire_tls_hides_even_the_ciphertext_both_ways() {
    own_cluster --disks 1
    mkdir wire
    "$SHEAF_BUILD/tests/system/wiretap" "$(port_of disk1)" wire >port &
    eventually test -s port
    signal TERM disk1
    configure disk1 ".advertise = \"127.0.0.1:$(<port)\""
    cluster_up
    set=demo/files
    random_file data $((64 * KiB))
    equal "$(crossings sealed | xargs)" 'up down'
    equal "$(crossings tls)" ''
    holds "$(cat wire/* | wc -c) > 128 * $KiB"
}

run_tests "$@"
