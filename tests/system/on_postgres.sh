#!/usr/bin/env bash
# The main cases of the other system tests once more, with the catalog in PostgreSQL.
# These cases and that driver meet the sanitizers elsewhere, so quicker programs will do.
SHEAF_BUILD=${SHEAF_OPTIMISED:-${SHEAF_BUILD:-}}

# shellcheck source=tests/system/postgres.sh
source "$(dirname "$0")/postgres.sh"

case_seconds=900

# again TEST [CASE]...
again() {
    "$top/tests/system/$1.sh" "${@:2}"
}

test_trees() {
    again trees any_name modes_times small_and_large a_second_put
}

test_access() {
    again access a_forbid a_new_policy a_removed_user
    again consent a_study_is_read a_group_gives an_attribute listings_and_errors
    again grants revoking_a_link
    again keys reencrypting
    again audit decisions_and_changes disk_servers_report
}

test_space() {
    again space usage_follows a_quota_holds gc_returns_removed a_shared_segment
    again placement tightening
    again reservations files_pipes
}

test_upkeep() {
    again repair a_scrub_finds a_lost_server
    again moves rebalancing_fills compaction_returns a_dead_server
    again resume an_interrupted_put
}

test_changes_in_place() {
    again mount open_files_outlive locks_hold
}

test_later_life() {
    again fixed content_is_stored who_may_not retention a_hold
    again catalogue names_and_tags
    again archive a_damaged a_cache placement
}

run_tests "$@"
