#!/usr/bin/env bash
# The catalog in either database: its SQL, its refusals, and moving from one to the other.

# shellcheck source=tests/system/postgres.sh
source "$(dirname "$0")/postgres.sh"

on_sqlite() {
    SHEAF_POSTGRES='' own_cluster "$@"
}

# manager OPTION...
manager() {
    timeout 60 sheaf-managerd -f "$cluster/manager/config.json" "$@"
}

# Including those that only rare events reach, and none that is put together at run time.
statements() {
    strings "$SHEAF_BUILD/bin/sheaf-managerd" | grep -E '^(SELECT|INSERT|UPDATE|DELETE|WITH) ' |
        grep -vE '%[sd]|pg_|sqlite_schema' >statements
    holds "$(wc -l <statements) > 180"
}

test_every_statement_compiles_in_sqlite() {
    on_sqlite --disks 1
    signal TERM manager
    statements
    sed 's/greatest(/max(/g; s/.*/EXPLAIN &;/' statements |
        sqlite3 "$cluster/manager/state/catalog.sqlite" >/dev/null
}

# NULL takes whatever type its place asks for. Where that is open, it is a number.
test_every_statement_compiles_in_postgresql() {
    own_cluster --disks 1
    statements
    sed -E "s/\?([0-9]+)/NULL/g; s/x''/''::bytea/g; s/ INDEXED BY \w+//g; s/CROSS JOIN/JOIN/g;
            s/(~|\* |- )NULL/\1NULL::bigint/g; s/NULL (-|\*)/NULL::bigint \1/g; s/.*/EXPLAIN &;/" statements >script
    psql -Xq "$(jq -r .catalog "$cluster/manager/config.json")" -f script >/dev/null 2>errors
    never grep -A2 ERROR errors
}

test_migrations_and_records_work_in_postgresql_too() {
    SHEAF_DATABASE=$(new_database) "$SHEAF_BUILD/tests/unit/catalog_test"
}

test_a_catalog_moves_to_postgresql_and_back_with_all_that_it_holds() {
    local url
    on_sqlite --disks 2
    new_user reader
    echo '{"version": 1, "conditions": [{"name": "reads", "effect": "permit", "rights": ["read"],
           "who": {"principals": ["user:reader"]}}]}' >policy
    sheaf policy set demo/files policy
    sheaf put -r /usr/include/linux demo/files/tree
    url=$(new_database)
    exits 8 manager --move-catalog "$url"
    said 'in use'

    signal TERM manager
    manager --move-catalog "$url"
    exits 8 manager
    said 'has been moved'
    configure manager ".catalog = \"$url\""
    cluster_up
    sheaf put policy demo/files/later
    sheaf rm demo/files/tree/fs.h

    signal TERM manager
    exits 8 manager --move-catalog sqlite
    said 'holds a catalog already'
    rm "$cluster"/manager/state/catalog.sqlite*
    manager --move-catalog sqlite
    configure manager 'del(.catalog)'
    cluster_up
    cp -a /usr/include/linux tree
    rm tree/fs.h
    sheaf get -r demo/files/tree copy
    diff -r tree copy
    as reader get demo/files/later - | cmp - policy
    sheaf audit demo/files --verify >/dev/null
    eventually status_shows '.health == "ok" and .journal.copies == 2'
}

refuses_a_newer_catalog() {
    signal TERM manager
    catalog 'UPDATE cluster_state SET version = version + 1'
    catalog 'SELECT version, chapter, term FROM cluster_state' >before
    exits 2 manager
    said 'needs a newer sheaf-managerd'
    catalog 'SELECT version, chapter, term FROM cluster_state' | cmp - before
}

test_a_newer_catalog_in_sqlite_is_refused() {
    on_sqlite --disks 1
    refuses_a_newer_catalog
}

test_a_newer_catalog_in_postgresql_is_refused() {
    own_cluster --disks 1
    refuses_a_newer_catalog
    exits 2 manager -n
}

test_a_database_that_cannot_be_used_is_refused_and_its_password_kept() {
    local url
    own_cluster --disks 1
    signal TERM manager disk1
    url=$(jq -r .catalog "$cluster/manager/config.json")

    configure manager ".catalog = \"postgresql://sheaf:hush@127.0.0.1:$(port_of disk1)/none\""
    exits 6 manager
    said 'Connection refused'
    never said hush
    configure manager '.catalog = "postgresql://sheaf:hush@[::1"'
    exits 2 manager
    never said hush
    configure manager '.catalog = "mysql://sheaf"'
    exits 2 manager -n

    configure manager ".catalog = \"$(new_database)\""
    exits 3 manager
    said 'sheaf-admin recover'
    equal "$(catalog "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'")" 0

    configure manager ".catalog = \"$url\""
    catalog "ALTER DATABASE ${url##*/} SET default_transaction_read_only = on"
    exits 6 manager
    said read-only
}

test_a_catalog_is_not_served_with_the_keys_of_another_cluster() {
    local url
    own_cluster --disks 1
    url=$(jq -r .catalog "$cluster/manager/config.json")
    exits 8 sheaf-admin local up other --disks 1 --catalog "$url"
    said 'holds a catalog already'
    [[ ! -e other/recovery.key ]]

    sheaf-admin -q local up other --disks 1 --catalog "$(new_database)"
    sheaf-admin -q local down other
    signal TERM manager
    cp other/manager/state/keyring "$cluster/manager/state"
    exits 8 manager
    said "another cluster's"
}

test_several_managers_need_postgresql() {
    exits 2 sheaf-admin local up cluster --managers 2
    said --catalog
    [[ ! -e cluster/manager ]]
}

run_tests "$@"
