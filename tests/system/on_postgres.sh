#!/usr/bin/env bash
# The main cases of the other system tests once more, with the catalog in PostgreSQL.
# With SHEAF_ALL set, all of them but those that edit SQLite's file or lose the manager's folder.

# shellcheck source=tests/system/postgres.sh
source "$(dirname "$0")/postgres.sh"

case_seconds=900

# again TEST [CASE]...
again() {
    [[ -z ${SHEAF_ALL:-} ]] || set -- "$1"
    "$top/tests/system/$1.sh" "${@:2}"
}

test_trees() { again trees; }

run_tests "$@"
