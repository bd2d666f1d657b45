#!/usr/bin/env bash
# The manager's SQL against its own schema, including the statements that only rare events reach.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

test_every_statement_of_the_manager_compiles() {
    signal TERM manager
    cp -r "$cluster/manager/state" .
    strings "$SHEAF_BUILD/bin/sheaf-managerd" | grep -E '^(SELECT|INSERT|UPDATE|DELETE|WITH) ' |
        sed 's/.*/EXPLAIN &;/' >statements
    holds "$(wc -l <statements) > 150"
    sqlite3 state/catalog.sqlite <statements >/dev/null
}

run_tests "$@"
