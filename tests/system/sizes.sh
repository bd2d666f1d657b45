#!/usr/bin/env bash
# Objects of every awkward size come back, whole and by range, in each layout.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

block=$((256 * KiB)) cell=$((256 * KiB)) tag=16 segment=$((16 * MiB))

# around BOUNDARY...
around() {
    local boundary
    for boundary; do
        echo $((boundary - 1)) "$boundary" $((boundary + 1))
    done
}

# sizes_come_back SET SIZE...: whole, and by a range that starts near the end and runs past it.
sizes_come_back() {
    local size
    for size in "${@:2}"; do
        echo "$size bytes"
        random_file data "$size"
        sheaf put data "$1/$size"
        reads_back "$1/$size" data
        range_reads_back "$1/$size" data $((size < 2 ? 0 : size - 2)) 5
    done
    diff <(field size ls "$1" | sort -n) <(printf '%s\n' "${@:2}" | sort -n)
}

# A block's tag makes its lane cross into the next cell 16 bytes early.
boundaries_come_back() {
    # shellcheck disable=SC2046 # one word for each size
    sizes_come_back "$(new_set "$1")" 0 1 \
        $(around $((cell - tag)) $block $(($2 * block)) $segment $((2 * segment)))
}

test_boundary_sizes_come_back_from_a_stripe() {
    optimised
    own_cluster --disks 6
    boundaries_come_back stripe 6
}

test_boundary_sizes_come_back_from_copies() {
    optimised
    own_cluster --disks 6
    boundaries_come_back copies:2 3
}

test_boundary_sizes_come_back_from_parity() {
    boundaries_come_back parity:4+2 4
}

test_the_smallest_and_largest_blocks_work() {
    local size
    optimised
    own_cluster --disks 6
    for size in $((4 * KiB)) $((4 * MiB)); do
        # shellcheck disable=SC2046 # one word for each size
        sizes_come_back "$(new_set parity:4+2 --block-size $size)" $(around $size $((4 * size)))
    done
}

test_ranges_at_every_boundary_come_back() {
    local layout name offset size=$((2 * segment + 1))
    optimised
    own_cluster --disks 6
    random_file data $size
    for layout in "${layouts[@]}"; do
        name=$(new_set "$layout")/data
        sheaf put - "$name" < <(cat data)
        for offset in $(around $block $((12 * block)) $segment); do
            range_reads_back "$name" data "$offset" 2
        done
        range_reads_back "$name" data 1 $((size - 2))
    done
}

test_ranges_at_the_ends_are_cut_to_fit() {
    random_file data 1000
    sheaf put data "$here"
    range_reads_back "$here" data 0 0
    range_reads_back "$here" data 999 1
    range_reads_back "$here" data 1000 1
    range_reads_back "$here" data 5000 1
    sheaf get --offset 400 "$here" - | cmp - <(tail -c 600 data)
    sheaf get --length 1KiB "$here" - | cmp - data
}

test_pipes_of_unknown_length_work_both_ways() {
    local size
    for size in 0 1 $(around $segment) $((3 * segment + 5)); do
        random_file data "$size"
        sheaf put - "$here" < <(cat data)
        equal "$(field size stat "$here")" "$size"
        reads_back "$here" data
    done
}

test_a_pipe_that_trickles_is_stored_whole() {
    sheaf put - "$here" < <(printf one && sleep 0.2 && printf two && sleep 0.2 && printf three)
    equal "$(sheaf get "$here" -)" onetwothree
}

test_a_file_that_misstates_its_size_is_stored_whole() {
    sheaf put /proc/version "$here"
    reads_back "$here" <(cat /proc/version)
}

run_tests "$@"
