#!/usr/bin/env bash
# The manager's state comes back from the disk servers, and an old one does no harm.

# shellcheck source=tests/system/postgres.sh
source "$(dirname "$0")/postgres.sh"
optimised_tools

on_sqlite() {
    SHEAF_POSTGRES='' own_cluster "$@"
}

# recover [OPTION]...
recover() {
    sheaf-admin recover -f "$cluster/manager/config.json" --recovery-key "$cluster/recovery.key" "$@"
}

lose_the_state() {
    signal KILL manager
    rm -r "$cluster/manager/state"
    [[ $(jq .catalog "$cluster/manager/config.json") == null ]] ||
        configure manager ".catalog = \"$(new_database)\""
}

# start DAEMON...: these and no others.
start() {
    local daemon
    for daemon; do
        "sheaf-${daemon%[0-9]}d" -f "$cluster/$daemon/config.json" >>"$cluster/$daemon/log" 2>&1 &
        echo $! >"$cluster/$daemon/pid"
        disown
    done
}

# A request that is journalled before it returns takes all earlier ones with it.
journal_all() {
    sheaf-admin -q tenant set demo --quota 1TB
}

# allow_the_journal SIZE
allow_the_journal() {
    local disk
    for disk in $(daemons | grep ^disk); do
        jq ".agreements[0].catalog = \"$1\"" "$cluster/$disk/agreement.json" >agreement
        cat agreement >"$cluster/$disk/agreement.json"
        signal HUP "$disk"
    done
}

describe() {
    sheaf --json ls -r demo
    sheaf policy show demo/files
    sheaf-admin user list
    sheaf-admin tenant list
    sheaf grant list demo/files
}

comes_back_whole() {
    new_user alice
    new_user bob
    echo '{"version": 1, "conditions": [{"name": "alice reads", "effect": "permit",
           "rights": ["read"], "who": {"principals": ["user:alice"]}}]}' >policy
    sheaf policy set demo/files policy
    sheaf create demo/own --keys owner
    sheaf put policy demo/own/secret
    cp -a /usr/include/linux tree
    sheaf put -r tree demo/files/old
    sheaf-admin -q scrub --wait # which also has a snapshot made
    eventually catalog_has cluster_state 'bytes_since < 4000000 AND snapshot_bytes > 100000'
    sheaf-admin -q keys rotate
    sheaf mv demo/files/old demo/files/tree
    sheaf grant issue demo/files/tree --to "$(sheaf keygen guest.key)" --rights read --expires 1d -o grant
    sheaf rm -r demo/files/tree/netfilter
    rm -r tree/netfilter
    describe >before
    sleep 5 # all that is promised

    lose_the_state
    signal KILL disk2
    rm -r "${cluster:?}/disk2/data"
    exits 3 sheaf-admin local up "$cluster"
    said 'sheaf-admin recover'
    recover --json >result
    equal "$(jq -c '[.users, .sets, .silent]' result)" '[3,2,["disk2"]]'
    cluster_up

    describe | diff before -
    sheaf get -r demo/files/tree copy
    same_tree tree copy
    reads_back demo/own/secret policy
    as alice get demo/files/tree/fs.h - | cmp - tree/fs.h
    as guest --grant grant get demo/files/tree/fs.h - | cmp - tree/fs.h
    exits 4 as bob get demo/files/tree/fs.h -
    sheaf audit demo/files --verify >/dev/null
    sheaf-admin audit --verify | grep -q catalog.recover
    sheaf-admin -q repair --wait
    eventually status_shows '.health == "ok" and .journal.copies == 6 and .unknown_segments == []'
}

test_a_tree_and_its_policies_outlive_the_state_and_a_disk_server() {
    optimised
    on_sqlite
    comes_back_whole

    # The journal goes on from there, for the next time.
    sheaf put - demo/files/after <<<after
    journal_all
    lose_the_state
    recover
    cluster_up
    equal "$(sheaf get demo/files/after -)" after
}

test_they_outlive_postgresql_too() {
    optimised
    own_cluster
    comes_back_whole
}

test_what_misses_the_journal_says_so_frees_nothing_and_is_found_again() {
    optimised
    on_sqlite --disks 2
    new_user alice
    shards_made_by sheaf put - demo/files/old <<<old >old-shards
    journal_all
    allow_the_journal 1
    exits 0 sheaf-admin --json user remove alice >result
    said 'a recovery would lose it'
    equal "$(jq .journalled result)" false
    shards_made_by sheaf put - demo/files/new <<<new >new-shards
    sheaf rm demo/files/old
    exits 6 sheaf-admin gc --wait
    said journal
    sheaf-admin status | grep -q "disk1 does not take the catalog's journal"
    status_shows '.health == "degraded"'
    sleep 2 # a deletion would have been ordered by now
    xargs ls <old-shards

    lose_the_state
    allow_the_journal 1GB
    recover
    cluster_up
    equal "$(sheaf get demo/files/old -)" old
    exits 3 sheaf stat demo/files/new
    eventually status_shows '[.unknown_segments[] | .tenant, .shards] == ["demo", 2]'
    sheaf-admin status | grep -qF "$(sed -n '1s|.*/\(.*\)\..*|\1|p' new-shards)"
    sheaf-admin -q gc --wait
    xargs ls <new-shards
}

test_a_revocation_and_freed_space_are_in_the_journal_at_once() {
    on_sqlite --disks 2
    new_user alice
    shards_made_by sheaf put - demo/files/gone <<<gone >made
    equal "$(sheaf-admin --json user remove alice | jq .journalled)" true
    sheaf rm demo/files/gone
    eventually test ! -e "$(head -n 1 made)"
    lose_the_state
    recover
    cluster_up
    exits 4 as alice whoami
    exits 3 sheaf stat demo/files/gone
}

test_an_old_catalog_serves_and_deletes_nothing_until_it_is_accepted() {
    on_sqlite --disks 2
    mkfifo input
    sheaf put - demo/files/open <input &
    exec 3>input
    head -c $((20 * MiB)) /dev/zero >&3
    eventually catalog_has run
    sqlite3 -readonly "$cluster/manager/state/catalog.sqlite" '.backup old.sqlite'
    exec 3>&-
    ends_with 0 $!
    journal_all
    shards >before

    signal TERM manager
    rm "$cluster"/manager/state/catalog.sqlite*
    cp old.sqlite "$cluster/manager/state/catalog.sqlite"
    cluster_up
    exits 8 sheaf ls demo/files
    said 'sheaf-admin recover'
    exits 8 sheaf-admin gc
    status_shows '.journal.behind and .health != "ok"'

    signal TERM manager
    exits 8 recover
    said 'holds a catalog already'
    sheaf-managerd -f "$cluster/manager/config.json" --accept-catalog
    cluster_up
    sheaf-admin -q gc --wait
    eventually status_shows '(.unknown_segments | length) == 2 and .health == "ok"'
    shards | diff before -
}

test_a_backup_is_made_online_and_opens_with_the_recovery_key_alone() {
    on_sqlite --disks 2
    sheaf put - demo/files/telltale-name <<<data
    sheaf-admin backup backup
    never grep -ra telltale-name backup "$cluster"/disk*/data
    new_user alice
    exits 4 sheaf-admin --identity alice.key backup other
    [[ ! -e other ]]

    lose_the_state
    exits 4 sheaf-admin recover -f "$cluster/manager/config.json" --recovery-key alice.key --backup backup
    exits 2 recover --backup alice.key
    head -c -100 backup >short
    exits 7 recover --backup short
    cp backup flipped
    flip_bit flipped 1000
    exits 7 recover --backup flipped
    recover --backup backup
    cluster_up
    equal "$(sheaf get demo/files/telltale-name -)" data
    eventually status_shows '.health == "ok" and .journal.copies == 2'
}

test_a_backup_with_a_damaged_header_does_not_pass_for_an_older_one() {
    optimised
    on_sqlite --disks 2
    journal_all
    sheaf put - demo/files/latest <<<data
    sheaf-admin backup backup
    lose_the_state

    # Bytes 44 to 59 number the first and the last chapter, and nobody signs them.
    local at last
    last=$(od -An -tu1 -j59 -N1 backup)
    ((last > $(od -An -tu1 -j51 -N1 backup)))
    cp backup damaged
    printf '%b' "\\x$(printf %02x $((last - 1)))" | dd of=damaged bs=1 seek=59 conv=notrunc status=none
    exits 7 recover --backup damaged
    for at in {44..59}; do
        cp backup damaged
        flip_bit damaged "$at"
        exits 7 recover --backup damaged
    done
    cat backup backup >damaged
    exits 7 recover --backup damaged

    recover --backup backup
    cluster_up
    equal "$(sheaf get demo/files/latest -)" data
}

test_recovery_refuses_clearly_and_changes_nothing() {
    optimised
    on_sqlite --disks 3
    sheaf put - demo/files/data <<<data
    journal_all
    exits 8 recover
    said 'in use'

    lose_the_state
    sheaf keygen wrong.key
    exits 4 sheaf-admin recover -f "$cluster/manager/config.json" --recovery-key wrong.key
    said "not this cluster's recovery key"
    equal "$(ls "$cluster/manager/state")" ''

    signal TERM disk1 disk2
    exits 6 recover
    said --force
    recover --force
    cluster_up
    equal "$(sheaf get demo/files/data -)" data
}

test_each_chapter_needs_one_sound_copy() {
    local chapters
    optimised
    on_sqlite --disks 2
    sheaf put - demo/files/data <<<data
    journal_all
    lose_the_state
    mapfile -t chapters < <(cd "$cluster/disk1" && ls data/*.journal/0*)
    holds "${#chapters[@]} > 1"
    flip_bit "$cluster/disk1/${chapters[0]}" 400
    flip_bit "$cluster/disk2/${chapters[0]}" 400
    exits 7 recover

    flip_bit "$cluster/disk2/${chapters[0]}" 400
    truncate -s 100 "$cluster/disk2/${chapters[-1]}"
    recover
    cluster_up
    equal "$(sheaf get demo/files/data -)" data
}

test_a_damaged_chapter_is_no_proof_of_an_old_catalog() {
    local chapters
    on_sqlite --disks 2
    journal_all
    signal TERM disk1
    chapters=("$cluster"/disk1/data/*.journal/0*)
    flip_bit "${chapters[-1]}" 255
    cluster_up
    journal_all
    status_shows '.journal.behind == false and .journal.copies == 2'
}

test_a_change_that_few_keepers_have_is_not_called_journalled() {
    on_sqlite --disks 3
    new_user alice
    new_user bob
    signal TERM disk3
    equal "$(sheaf-admin --json user remove alice | jq .journalled)" true
    signal TERM disk2
    equal "$(sheaf-admin --json user remove bob | jq .journalled)" false
}

test_recovery_follows_the_longer_branch_of_a_forked_journal() {
    local name recovering
    on_sqlite --disks 2
    journal_all
    signal TERM disk1 disk2 manager
    cp -a "$cluster/manager/state" old
    start disk2 manager
    eventually sheaf whoami
    for name in one two three four five; do
        sheaf create "demo/$name"
    done

    signal TERM disk2 manager
    rm -r "$cluster/manager/state"
    mv old "$cluster/manager/state"
    start disk1 manager
    eventually sheaf whoami
    sheaf create demo/fork
    eventually status_shows '.journal.keepers == 1'
    sleep 1 # disk1 takes the stray chapters
    lose_the_state
    signal TERM disk1
    recover >/dev/null &
    recovering=$!
    start disk1
    sleep 1 # the stray branch calls first
    start disk2
    ends_with 0 "$recovering"
    cluster_up
    sheaf ls demo/five
    exits 3 sheaf ls demo/fork
}

test_an_old_backup_gives_a_key_newer_than_that_of_any_other_recovery() {
    optimised
    on_sqlite --disks 1
    sheaf put - demo/files/data <<<data
    sheaf-admin backup backup
    lose_the_state
    recover --backup backup
    cluster_up
    sheaf-admin -q keys rotate
    lose_the_state
    sleep 2 # the clock gives the number
    recover --backup backup
    cluster_up
    equal "$(sheaf get demo/files/data -)" data
}

test_old_chapters_go_when_a_snapshot_has_replaced_them() {
    local first
    on_sqlite --disks 1
    journal_all
    first=$(find "$cluster/disk1/data" -path '*.journal/0*' | sort | head -n 1)
    [[ -e $first ]]
    sheaf-admin -q scrub
    eventually test ! -e "$first"
    eventually catalog_has cluster_state 'base = (SELECT min(number) FROM chapter)'
}

run_tests "$@"
