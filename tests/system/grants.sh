#!/usr/bin/env bash
# A grant passes rights on to a key without an account, and can only shrink on its way.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"

declare alice

# issue NAME PATH RIGHTS COMMAND...: a new key, and a grant for `holder NAME`. Prints its id.
issue() {
    "${@:4}" grant issue "$set/$2" --to "$(new_key "$1")" --rights "$3" --expires 1h -o "$1.grant"
}

# narrow FROM TO [OPTION]...: offline, as FROM has no config.
narrow() {
    [[ -e $2.key ]] || new_key "$2" >/dev/null
    SHEAF_CONFIG=/nonexistent as "$1" grant narrow "$1.grant" --to "$(<"$2.pub")" -o "$2.grant" \
        "${@:3}"
}

test_a_grant_gives_its_rights_on_its_path_to_its_holder() {
    local id
    prepare managed
    id=$(issue bob open list,read sheaf)
    equal "$(holder bob whoami)" "grant:$id"
    holder bob get -r "$set/open" back
    same_tree tree/open back
    equal "$(holder bob ls "$set")" "$set/open/"
    refused closed/file holder bob
    exits 4 holder bob put data "$set/open/new"
    exits 4 holder bob policy show "$set"
    exits 4 as bob whoami
    equal "$(field id grant list "$set")" "$id"

    new_key thief
    refused open/file as thief --grant bob.grant
    SHEAF_CONFIG=/nonexistent exits 2 sheaf --grant bob.grant whoami
    said --identity

    issue scanner open/new write sheaf
    holder scanner put data "$set/open/new"
    refused open/new holder scanner
    reads open/new holder bob
}

test_a_link_keeps_what_is_not_named_and_never_widens() {
    prepare managed
    issue bob open list,read sheaf
    narrow bob carol
    narrow carol dave --path "$set/open/inner" --rights read --expires 10m
    SHEAF_CONFIG=/nonexistent sheaf --json grant show dave.grant >shown
    jq -e --arg set "$set" '.object == "\($set)/open/inner" and .rights == ["read"] and
        .expires < .links[0].expires and
        (.links[:2] | map(del(.id, .holder)) | .[0] == .[1])' shown
    sheaf grant show dave.grant | grep -E '^rights: +list,read$'
    reads open/inner/file holder dave
    refused open/file holder dave
    exits 4 holder dave ls "$set/open/inner"

    exits 4 narrow dave eve --path "$set/open"
    exits 4 narrow dave eve --path demo/files/open/inner
    exits 4 narrow dave eve --rights read,list
    exits 4 narrow dave eve --expires 20m
    said 'can only narrow'
    exits 4 as dave grant narrow bob.grant --to "$(<eve.pub)" -o eve.grant
    [[ ! -e eve.grant ]]
}

test_revoking_a_link_ends_all_that_came_from_it_and_no_more() {
    local id
    prepare managed
    id=$(issue bob open read sheaf)
    narrow bob carol
    narrow bob sibling
    narrow carol dave
    exits 4 holder sibling grant revoke carol.grant
    exits 4 holder carol grant revoke bob.grant
    holder bob grant revoke carol.grant
    refused open/file holder carol
    refused open/file holder dave
    said revoked
    sheaf --json audit "$set" | jq -es 'any(.action == "login" and .decision == "deny" and .grant)'
    reads open/file holder sibling

    sheaf grant revoke "$id"
    refused open/file holder bob
    refused open/file holder sibling
    equal "$(field id grant list "$set")" ''
}

test_a_grant_is_worth_what_its_issuer_may_pass_on_now() {
    prepare managed
    enrol alice
    set_policy "$(permit "$alice" read)"
    exits 4 issue early open read as alice
    set_policy "$(permit "$alice" read 'limits: {delegate: 1}')"
    exits 4 issue greedy open read,write as alice
    issue bob open read as alice
    reads open/file holder bob
    narrow bob carol
    refused open/file holder carol
    said 'more links'

    set_policy
    refused open/file holder bob
    set_policy "$(permit "$alice" read 'limits: {delegate: 2}')"
    reads open/file holder carol
    sheaf-admin user remove "$alice"
    refused open/file holder carol
    sheaf-admin user add "${alice#user:}" "$(<alice.pub)"
    refused open/file holder bob
}

test_a_grant_expires() {
    set=demo/files
    sheaf grant issue "$set" --to "$(new_key bob)" --rights list --expires 2s -o bob.grant
    sleep 2
    exits 4 holder bob ls "$set"
    said expired
    exits 4 narrow bob carol
}

test_mistakes_are_refused_and_a_mailed_grant_still_works() {
    local issue=(sheaf grant issue demo/files --to "$(new_key bob)")
    exits 2 "${issue[@]}" --rights read -o bob.grant
    said --expires
    exits 2 "${issue[@]}" --rights reed --expires 1h -o bob.grant
    said '"read"'
    exits 2 "${issue[@]}" --rights admin --expires 1h -o bob.grant
    exits 2 "${issue[@]}" --rights read --expires 2001-01-01 -o bob.grant
    exits 2 "${issue[@]}" --rights read --expires 1h -o -
    exits 3 sheaf grant revoke neither

    "${issue[@]}" --rights 'list, read' --expires '30 June 2099' -o sent
    head -n 3 sent >bob.grant
    exits 2 sheaf grant show bob.grant
    sed 's/$/\r/' sent | iconv -t UTF-16 >bob.grant
    holder bob ls demo/files
}

run_tests "$@"
