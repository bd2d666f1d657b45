#!/usr/bin/env bash
# Taking a right away stops a transfer that runs; the expiry of its tokens does not.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"
optimised_tools

declare alice

# Makes a $set with ./large in it, which Alice may read.
prepare_large() {
    set=$(new_set stripe)
    enrol alice
    set_policy "$(permit "$alice" read)"
    random_file large $((24 * MiB))
    sheaf put large "$set/large"
}

test_a_running_get_stops_when_its_right_is_taken_away() {
    prepare_large
    begin_get large as alice
    set_policy "$(permit "$alice" list)"
    get_stops large

    sheaf grant issue "$set" --to "$(new_key bob)" --rights read --expires 1h -o bob.grant
    begin_get large holder bob
    sheaf grant revoke bob.grant
    get_stops large

    set_policy "$(permit "$alice" read)"
    begin_get large as alice
    sheaf-admin user remove "$alice"
    get_stops large
}

test_a_running_get_outlives_a_new_policy_that_still_permits_it() {
    prepare_large
    begin_get large as alice
    set_policy "$(permit '*' list,read)"
    get_finishes large
}

test_a_revocation_names_the_server_that_it_did_not_reach() {
    set=$(new_set stripe)
    enrol alice
    policy >policy.json
    sheaf grant issue "$set" --to "$(<alice.pub)" --rights read --expires 1h -o alice.grant
    equal "$(field 'unreached[]' policy set "$set" policy.json)" ''

    signal STOP disk2
    exits 0 sheaf policy set "$set" policy.json
    said 'disk2 was not reached'
    never grep disk1 "$work/said"
    signal KILL disk2
    equal "$(field 'unreached[]' grant revoke alice.grant)" disk2
    exits 0 sheaf-admin user remove "$alice"
    said disk2
}

# restart_skewed DISK SECONDS
restart_skewed() {
    local logged
    restart_with "$1" skew.c -DSKEW_SECONDS="$2"
    logged=$(date -d "$(tail -n 1 "$cluster/$1/log" | cut -d' ' -f1)" +%s)
    holds "($logged - $EPOCHSECONDS - $2) ** 2 < 60 ** 2"
}

# The most tokens that any one disk server has served for $set.
has_used_tokens() {
    sheaf --json audit "$set" | jq -es --argjson least "$1" \
        'map(select(.action == "sent")) | group_by(.disk) | map(unique_by(.token) | length) |
         length == 3 and min >= $least'
}

test_tokens_expire_ten_times_over_and_are_revoked_whatever_a_servers_clock_says() {
    own_cluster --disks 3
    restart_skewed disk1 3600
    restart_skewed disk2 -3600
    set=$(new_set stripe)
    enrol alice
    set_policy "$(permit "$alice" read 'limits: {lifetime: "1s"}')"
    random_file large $((128 * MiB))
    sheaf put large "$set/large"

    begin_get large as alice
    for _ in {1..11}; do
        sleep 1
        head -c $((8 * MiB)) <&3 >>got
    done
    get_finishes large
    eventually has_used_tokens 10

    begin_get large as alice
    equal "$(policy | field 'unreached[]' policy set "$set" -)" ''
    get_stops large
}

run_tests "$@"
