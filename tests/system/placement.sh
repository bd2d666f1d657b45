#!/usr/bin/env bash
# Data lies only where every stakeholder allows, by labels that the administrator confirmed.

# shellcheck source=tests/system/terms.sh
source "$(dirname "$0")/terms.sh"
optimised_tools

before_all() {
    use_cluster "$work/cluster"
    cluster_up --disks 4
    label_all
}

# label DISK COUNTRY SITE: its owner's claim.
label() {
    jq ".labels = {country: \"$2\", site: \"$3\"}" "$cluster/$1/agreement.json" >"$cluster.edited"
    cat "$cluster.edited" >"$cluster/$1/agreement.json"
}

label_all() {
    label disk1 DE berlin
    label disk2 DE berlin
    label disk3 FR paris
    label disk4 US boston
    cluster_up
}

# placing KEYS: prints a policy that permits all, with this placement in jq's notation.
placing() {
    jq -n "{version: 1, placement: {$1}, conditions: [{effect: \"permit\",
        rights: [\"list\", \"read\", \"write\", \"delete\"], who: {principals: [\"*\"]}}]}"
}

# holders OBJ
holders() {
    sheaf --json stat "$1" | jq -r '.disks | sort | join(" ")'
}

# store OBJ: enough blocks for every server.
store() {
    [[ -e data ]] || random_file data $((2 * MiB))
    sheaf put data "$1"
}

test_data_lies_only_where_every_stakeholder_allows() {
    set=$(new_set stripe --policy <(placing 'require: {country: ["DE", "FR"]}'))
    store "$set/first"
    equal "$(holders "$set/first")" "disk1 disk2 disk3"

    new_user board
    sheaf stakeholder add "$set" user:board
    placing 'require: {site: ["paris", "boston"]}' | as board policy set "$set" -
    store "$set/second"
    equal "$(holders "$set/second")" disk3
    sheaf-admin repair --wait
    equal "$(holders "$set/first")" disk3
    reads_back "$set/first" data
}

test_copies_are_spread_as_asked() {
    local i
    set=$(new_set copies:2 --policy <(placing 'require: {country: ["DE", "FR"]}, spread: "site"'))
    for i in {1..6}; do
        store "$set/$i"
        [[ $(holders "$set/$i") == disk[12]\ disk3 ]] || fail "on $(holders "$set/$i")"
    done
}

test_a_placement_that_cannot_be_met_is_named() {
    placing 'require: {country: ["FR"]}' >french
    exits 0 sheaf create demo/unmet --layout copies:2 --policy french
    said warning
    exits 5 sheaf put french demo/unmet/file
    said country
    said user:owner

    exits 0 sheaf policy set demo/unmet <(placing 'require: {country: ["DE"]}, spread: "site"')
    said warning
    exits 5 sheaf put - demo/unmet/file <<<data
    said 'by "site"'

    agree 'capacity: 1' disk3
    sheaf policy set demo/unmet <(placing 'require: {site: ["paris", "boston"]}')
    exits 5 sheaf put french demo/unmet/file
    said "at disk3, its owner's agreement"
    agree '' disk3
}

test_tightening_moves_what_is_stored() {
    set=$(new_set copies:2)
    shards_made_by store "$set/file" | grep -E '/disk[34]/' >abroad
    placing 'require: {country: ["DE"]}' | sheaf policy set "$set" -
    sheaf-admin repair --wait
    equal "$(holders "$set/file")" "disk1 disk2"
    sheaf-admin gc --wait
    never grep -Ff abroad <(shards)
    reads_back "$set/file" data
}

test_a_label_counts_only_while_it_is_confirmed() {
    own_cluster --disks 2
    set=$(new_set stripe --policy <(placing 'require: {country: ["DE"]}'))
    amend '.labels.country = "DE"'
    exits 5 store "$set/file"
    said country
    sheaf-admin disk confirm disk1 | grep 'country *DE'
    store "$set/file"
    equal "$(holders "$set/file")" disk1

    sheaf-admin disk confirm disk2
    amend '.labels.country = "US"' disk1
    sheaf-admin repair --wait
    equal "$(holders "$set/file")" disk2
    amend '.labels.country = "DE"' disk1
    store "$set/file"
    equal "$(holders "$set/file")" disk2
}

test_only_an_administrator_confirms() {
    new_user guest
    exits 4 sheaf-admin --identity guest.key disk confirm disk1
    exits 3 sheaf-admin disk confirm disk9
}

run_tests "$@"
