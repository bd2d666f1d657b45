#!/usr/bin/env bash
# Only those whom a policy admits get in, and only as far as it says.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"
optimised_tools

# condition EFFECT USER RIGHTS [PATH]: RIGHTS are separated by commas.
condition() {
    jq -n --arg effect "$1" --arg user "$2" --arg rights "$3" --arg path "${4:-/}" '{
        name: "\($effect) \($user) \($rights) \($path)", effect: $effect,
        rights: ($rights | split(",")), paths: [$path], who: {principals: [$user]}}'
}

# policy <CONDITIONS
policy() {
    jq -s '{version: 1, conditions: .}'
}

# set_policy <CONDITIONS
set_policy() {
    policy >policy.json
    sheaf policy set "$set" policy.json
}

# Makes a $user, and a $set that holds open/file, open/inner/file and opened/file.
prepare() {
    user=user-$SRANDOM set=$(new_set copies:2)
    new_user "$user"
    mkdir -p tree/open/inner tree/opened
    echo data | tee tree/open/file tree/open/inner/file tree/opened/file >data
    sheaf put -r tree "$set"
}

test_an_unknown_key_cannot_log_in() {
    sheaf keygen stranger.key
    exits 4 as stranger whoami
    exits 4 as stranger ls demo/files
}

test_without_a_policy_a_second_user_can_do_nothing() {
    prepare
    equal "$(as "$user" --json whoami | jq -r .principal)" "user:$user"
    exits 4 as "$user" get "$set/open/file" got
    exits 4 as "$user" stat "$set/open/file"
    exits 4 as "$user" ls "$set"
    exits 4 as "$user" put data "$set/new"
    exits 4 as "$user" rm "$set/open/file"
    exits 4 as "$user" mv "$set/open/file" "$set/moved"
    exits 4 as "$user" create demo/mine
    [[ ! -e got ]]
}

test_a_refusal_does_not_tell_whether_the_object_exists() {
    prepare
    exits 4 as "$user" get "$set/open/missing" -
    exits 4 as "$user" stat "$set/open/missing"
    exits 4 as "$user" rm "$set/open/missing"
}

test_a_permit_gives_its_rights_to_its_principals_only() {
    prepare
    new_user bystander
    condition permit "user:$user" list,read | set_policy
    as "$user" get "$set/open/file" - | cmp - data
    exits 4 as "$user" put data "$set/new"
    exits 4 as "$user" rm "$set/open/file"
    exits 4 as "$user" policy set "$set" policy.json
    exits 4 as bystander get "$set/open/file" -
}

test_a_path_covers_whole_parts_only() {
    prepare
    condition permit "user:$user" list,read open | set_policy
    as "$user" get "$set/open/inner/file" - | cmp - data
    exits 4 as "$user" get "$set/opened/file" -
    exits '0|4' as "$user" ls -r "$set" >listed
    never grep opened listed
}

test_a_forbid_beats_a_permit_in_trees_too() {
    prepare
    {
        condition permit '*' list,read,write,delete
        condition forbid "user:$user" list,read,delete open/inner
    } | set_policy
    as "$user" get "$set/open/file" - | cmp - data
    exits 4 as "$user" get "$set/open/inner/file" -
    said 'forbid user:'

    exits '0|4' as "$user" get -r "$set/open" back
    [[ ! -e back/inner/file ]]
    as "$user" ls -r "$set" >listed
    never grep inner listed
    exits 4 as "$user" mv "$set/open" "$set/elsewhere"
    exits 4 as "$user" rm -r "$set/open"
    reads_back "$set/open/file" data
    reads_back "$set/open/inner/file" data
}

test_listing_is_not_reading() {
    prepare
    condition permit "user:$user" list | set_policy
    as "$user" ls "$set/open" >listed
    grep -q file listed
    exits 4 as "$user" get "$set/open/file" -
    exits 4 as "$user" get -r "$set/open" back
    [[ ! -e back/file ]]
}

test_a_writer_can_neither_read_nor_replace() {
    prepare
    condition permit "user:$user" write | set_policy
    as "$user" put data "$set/new"
    exits 4 as "$user" get "$set/new" -
    exits 4 as "$user" put - "$set/new" <<<other
    reads_back "$set/new" data

    condition permit "user:$user" write,delete | set_policy
    as "$user" put - "$set/new" <<<other
    exits 4 as "$user" mv "$set/open/file" "$set/moved"
}

test_a_new_policy_takes_access_away_but_not_from_the_owner() {
    prepare
    condition permit "user:$user" read | set_policy
    as "$user" get "$set/open/file" - | cmp - data
    condition forbid '*' list,read | set_policy
    exits 4 as "$user" get "$set/open/file" -
    reads_back "$set/open/file" data
}

test_a_data_set_can_start_with_a_policy() {
    new_user early
    condition permit user:early write | policy >policy.json
    as early put policy.json "$(new_set stripe --policy policy.json)/file"
}

test_an_invalid_policy_leaves_the_one_in_force() {
    local file
    prepare
    condition permit "user:$user" read | set_policy
    sheaf policy check policy.json >understood
    grep -qF "user:$user" understood
    sheaf policy show "$set" >before
    grep -qF "user:$user" before

    head -c 40 policy.json >cut-short
    sed 's/"paths"/"path"/' policy.json >unknown-key
    sed 's/"read"/"reed"/' policy.json >unknown-right
    { cat policy.json && printf '%*s' $((2 * MiB)) ''; } >too-long
    for file in cut-short unknown-key unknown-right too-long; do
        exits 2 sheaf policy check $file
        said $file
        exits 2 sheaf policy set "$set" $file
    done
    sheaf policy show "$set" | cmp - before
}

test_a_removed_user_is_locked_out() {
    prepare
    condition permit '*' read | set_policy
    sheaf-admin user remove "$user"
    exits 4 as "$user" get "$set/open/file" -
}

test_a_name_is_never_bound_to_a_new_key() {
    new_user taken
    exits 8 sheaf-admin user add taken "$(sheaf keygen other.key)"
    exits 4 as other whoami
}

test_only_an_administrator_administers() {
    local key admin=(sheaf-admin --identity plain.key)
    new_user plain
    key=$(sheaf keygen other.key)
    exits 4 "${admin[@]}" user add other "$key"
    exits 4 "${admin[@]}" user remove owner
    exits 4 "${admin[@]}" tenant add mine
    exits 4 "${admin[@]}" tenant set demo --owner user:plain
    exits 4 "${admin[@]}" disk add mine "$key"
}

test_an_administrator_has_no_right_to_a_tenants_data() {
    new_user tenant
    sheaf-admin tenant add theirs --owner user:tenant
    as tenant create theirs/set
    as tenant put - theirs/set/file <<<data
    exits 4 sheaf get theirs/set/file -
    exits 4 sheaf rm theirs/set/file
}

# Lets a second pass after each of seven pieces. The rest is more than a client may hold.
dawdle() {
    for _ in {1..7}; do
        head -c $((20 * MiB))
        sleep 1
    done
    cat
}

test_slow_transfers_outlive_their_tokens_several_times() {
    own_cluster --token-lifetime 2s
    random_file data $((160 * MiB))
    sheaf put data "$here/read"
    dawdle <data | sheaf put - "$here/written" &
    sheaf get "$here/read" - | dawdle | cmp - data
    ends_with 0 $!
    reads_back "$here/written" data
}

run_tests "$@"
