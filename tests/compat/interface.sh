#!/usr/bin/env bash
# Programs, scripts and peers that were written against each release still work.

# shellcheck source=tests/compat/compat.sh
source "$(dirname "$0")/compat.sh"

# all_releases_hold FILE: against the file of that name here.
all_releases_hold() {
    local release
    for release in "${releases[@]}"; do
        still_holds "$release/$1" "$1"
    done
}

test_the_library_keeps_its_name_symbols_and_their_versions() {
    library_symbols >symbols
    all_releases_hold symbols
}

# The compiler compares the two headers, so this holds on any architecture.
test_the_header_keeps_its_prototypes_values_and_layouts() {
    local release
    for release in "${releases[@]}"; do
        grep -v '^#include' "$release/header" | cc -E -P -dD -x c - | awk -f "$compat/abi.awk" >abi.c
        holds "$(grep -c '^_Static_assert' abi.c) > 100"
        cc -std=gnu11 -fsyntax-only -I"$top/libclient" abi.c
    done
}

test_the_tools_keep_their_verbs_operands_and_options() {
    tool_commands >commands
    all_releases_hold commands
}

test_messages_keep_their_bytes_and_those_of_a_later_version_are_refused() {
    local release
    for release in "${releases[@]}"; do
        "$helpers/messages" "$release/messages"
    done
}

test_the_manager_keeps_its_operations() {
    "$helpers/converse" >operations
    all_releases_hold operations
}

test_the_manager_takes_the_old_requests_and_keeps_the_fields_of_its_replies() {
    local release
    for release in "${releases[@]}"; do
        own_cluster --disks 1
        "$helpers/converse" "$release/requests.json" >replies
        still_holds "$release/replies" replies
        equal "$(sheaf get demo/golden/dir/moved -)" Sheaf
        cluster_down
        rm -r cluster
    done
}

run_tests "$@"
