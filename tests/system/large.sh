#!/usr/bin/env bash
# Gigabyte objects, and the largest segments. Needs 4 GiB in TMPDIR; not part of "make check".

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

segment=$((256 * MiB))

# within_96_mib COMMAND...: a sanitizer's own memory is not held against the client.
within_96_mib() {
    command time -f %M -o peak "$@"
    grep -qa __asan_init "$SHEAF_BUILD/bin/sheaf" || holds "$(<peak) < 96 * 1024"
}

forget() {
    sheaf rm "$1"
    sheaf-admin -q gc --wait
}

# large_objects_come_back LAYOUT [SIZE]...: further sizes, from the largest down.
large_objects_come_back() {
    local name size
    name=$(new_set "$1")/data
    random_file data "$GiB"
    within_96_mib sheaf put data "$name"
    within_96_mib sheaf get "$name" - | cmp - data
    range_reads_back "$name" data $((3 * segment - 1)) 2
    forget "$name"

    for size in "${@:2}" $((segment + 1)) $segment $((segment - 1)); do
        echo "$size bytes"
        truncate -s "$size" data
        sheaf put data "$name"
        reads_back "$name" data
        range_reads_back "$name" data $((size / 2 - MiB)) $((2 * MiB))
        range_reads_back "$name" data $((size - 2)) 5
        forget "$name"
    done
}

test_large_objects_come_back_from_a_stripe() {
    large_objects_come_back stripe
}

test_large_objects_come_back_from_copies() {
    large_objects_come_back copies:2
}

test_large_objects_come_back_from_parity() {
    large_objects_come_back parity:4+2 $((2 * segment + 1)) $((2 * segment)) $((2 * segment - 1))
}

test_a_piped_gigabyte_is_rebuilt_in_bounded_memory() {
    random_file data "$GiB"
    within_96_mib sheaf put - "$here" < <(cat data)
    signal KILL disk1 disk4
    within_96_mib sheaf get "$here" - | cmp - data
}

run_tests "$@"
