#!/usr/bin/env bash
# Several managers on one catalog: each can go, and what is counted stays exact.

# shellcheck source=tests/system/postgres.sh
source "$(dirname "$0")/postgres.sh"
optimised_tools

# A client config for each manager alone, and one that tries the second first.
two_managers() {
    own_cluster --managers 2 --disks 3
    jq '.managers |= [.[0]]' "$SHEAF_CONFIG" >"$cluster/first.json"
    jq '.managers |= [.[1]]' "$SHEAF_CONFIG" >"$cluster/second.json"
    jq '.managers |= reverse' "$SHEAF_CONFIG" >"$cluster/reversed.json"
    eventually at second status_shows 'all(.disks[]; .state == "up")'
}

# at CONFIG COMMAND...
at() {
    SHEAF_CONFIG=$cluster/$1.json "${@:2}"
}

# work NAME: a move or a removal that happened twice would fail the second time.
work() {
    local round
    for ((round = 1; ; round++)); do
        echo "$1 $round" | cat - data | sheaf put - "demo/files/$1/new"
        sheaf mv "demo/files/$1/new" "demo/files/$1/$round"
        sheaf get "demo/files/$1/$round" - | cmp - <(echo "$1 $round" | cat - data)
        ((round % 2 == 1)) || sheaf rm "demo/files/$1/$round"
        echo "$round" >"$1.done"
        [[ ! -e enough ]] || break
    done
}

# A put and a get that stay open through everything.
trickle() {
    head -c $((17 * MiB)) large
    until [[ -e enough ]]; do sleep 0.1; done
    tail -c +$((17 * MiB + 1)) large
}

start_load() {
    random_file data $((300 * KiB))
    random_file large $((48 * MiB))
    sheaf put large demo/files/large
    at client work one &
    load=($!)
    at reversed work two &
    load+=($!)
    trickle | sheaf put - demo/files/slow &
    load+=($!)
    at reversed sheaf get demo/files/large - | { until [[ -e enough ]]; do sleep 0.1; done && cmp - large; } &
    load+=($!)
    load_goes_on
}

load_goes_on() {
    rm -f one.done two.done
    eventually test -e one.done -a -e two.done
}

all_was_done_once() {
    local pid name rounds
    touch enough
    for pid in "${load[@]}"; do
        ends_with 0 "$pid"
    done
    reads_back demo/files/slow large
    sheaf --json audit demo/files --verify >records
    for name in one two; do
        rounds=$(<"$name.done")
        equal "$(field name ls "demo/files/$name" | sed 's|.*/||' | sort -n)" "$(seq 1 2 "$rounds")"
        equal "$(grep '"move"' records | grep -c "demo/files/$name/")" "$rounds"
        equal "$(grep '"delete"' records | grep -c "demo/files/$name/")" $((rounds / 2))
    done
    # A lease whose end was lost would hold its space for another minute.
    catalog 'UPDATE lease SET expires = 0'
    sheaf-admin -q gc --wait
    equal "$(field used_bytes usage demo)" "$(sheaf --json ls -r demo/files | jq -s 'map(.size) | add')"
    eventually has_only_its_shards
}

has_only_its_shards() {
    status_shows '.health == "ok" and .chores + .surveys + .deletions == 0' &&
        [[ $(shards | wc -l) == $(catalog 'SELECT count(*) FROM shard') ]]
}

test_no_client_fails_when_either_manager_is_killed() {
    local manager
    optimised
    two_managers
    start_load
    for manager in manager manager2; do
        signal KILL "$manager"
        load_goes_on
        eventually status_shows '[.managers[].state] | sort == ["down", "leading"]'
        cluster_up
        load_goes_on
    done
    all_was_done_once
}

test_no_client_fails_across_restarts_of_postgresql() {
    local mode
    two_managers
    start_load
    for mode in fast immediate; do
        postgres_control stop -m "$mode"
        sleep 1
        postgres_control start
        load_goes_on
    done
    all_was_done_once
}

# A trigger draws the commit out, so the manager dies before it can reply.
test_a_request_whose_reply_was_lost_is_not_done_again() {
    local mover
    two_managers
    sheaf put - demo/files/a <<<data
    catalog "CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN PERFORM pg_sleep(1); RETURN NULL; END';
             CREATE CONSTRAINT TRIGGER pause AFTER UPDATE ON entry INITIALLY DEFERRED
             FOR EACH ROW EXECUTE FUNCTION pause()"
    sheaf mv demo/files/a demo/files/b &
    mover=$!
    eventually catalog_has pg_stat_activity "wait_event = 'PgSleep' AND datname = current_database()"
    signal KILL manager
    ends_with 0 "$mover"
    equal "$(field name ls demo/files)" demo/files/b
    equal "$(sheaf --json audit demo/files | grep -c '"move"')" 1
}

test_a_frozen_leader_is_replaced_and_comes_back_as_a_follower() {
    optimised
    two_managers
    random_file data "$MiB"
    shards_made_by sheaf put data demo/files/data >made
    signal STOP manager
    eventually at second status_shows '[.managers[].state] == ["down", "leading"]'
    rm "$(head -n 1 made)"
    at second sheaf-admin -q repair --wait
    signal CONT manager
    eventually at first status_shows '[.managers[].state] == ["up", "leading"]'
    eventually at first has_only_its_shards
    at first reads_back demo/files/data data
}

test_a_quota_holds_to_the_byte_across_managers() {
    local i writers=() stored=0 status configs=(first second)
    two_managers
    sheaf-admin tenant set demo --quota $((5 * 100000))
    random_file data 100000
    for i in {1..8}; do
        at "${configs[i % 2]}" sheaf put data "demo/files/$i" &
        writers+=($!)
    done
    for i in "${writers[@]}"; do
        status=0
        wait "$i" || status=$?
        ((status == 5)) || { equal "$status" 0 && stored=$((stored + 1)); }
    done
    equal "$stored" 5
    equal "$(at second field used_bytes usage demo)" 500000
}

test_reservations_add_up_across_managers() {
    local disk
    two_managers
    for disk in disk{1..3}; do
        sed -i 's/"manager":/"rate": "10MB\/s", &/' "$cluster/$disk/agreement.json"
        signal HUP "$disk"
    done
    eventually at first status_shows 'all(.disks[]; .rate == 10000000)'
    eventually at second status_shows 'all(.disks[]; .rate == 10000000)'
    mkfifo input
    at first sheaf put --reserve 8MB/s - demo/files/held <input &
    exec 3>input
    eventually catalog_has booking
    exits 5 at second sheaf put --reserve 8MB/s - demo/files/more </dev/null
    exec 3>&-
    ends_with 0 $!
    at second sheaf put --reserve 8MB/s - demo/files/more </dev/null
}

test_a_revocation_at_one_manager_ends_a_read_through_the_other() {
    two_managers
    new_user reader
    echo '{"version": 1, "conditions": [{"name": "reads", "effect": "permit", "rights": ["read"],
           "who": {"principals": ["user:reader"]}, "limits": {"rate": "1MB/s"}}]}' >policy
    sheaf policy set demo/files policy
    random_file data $((40 * MiB))
    sheaf put data demo/files/data
    at second as reader get demo/files/data - >copy &
    eventually test -s copy
    at first sheaf-admin user remove reader
    ends_with 4 $!
}

test_new_keys_reach_the_managers_that_run_and_no_other() {
    two_managers
    sheaf put - demo/files/before <<<before
    at first sheaf-admin -q keys rotate --recovery-key "$cluster/recovery.key"
    eventually cmp -s "$cluster"/manager{,2}/state/keyring
    equal "$(at second sheaf get demo/files/before -)" before

    signal TERM manager2
    sheaf-admin -q keys rotate
    exits 8 timeout 60 sheaf-managerd -f "$cluster/manager2/config.json"
    said 'copy the keyring'
    cluster_up
    equal "$(at second sheaf get demo/files/before -)" before
}

test_connect_takes_several_managers() {
    two_managers
    signal TERM manager
    SHEAF_CONFIG=$PWD/client.json sheaf connect --identity "$cluster/owner.key" \
        "$(jq -r '.managers | join(",")' "$cluster/client.json")" "$(jq -r .key "$cluster/client.json")"
    equal "$(SHEAF_CONFIG=$PWD/client.json sheaf whoami)" user:owner
}

run_tests "$@"
