#!/usr/bin/env bash
# Trees come back as they were, and "get" stays inside its target.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

# tree_comes_back DIR OBJ
tree_comes_back() {
    sheaf put -r "$1" "$2"
    sheaf get -r "$2" back
    same_tree "$1" back
}

test_the_system_headers_come_back_from_a_stripe() {
    optimised
    own_cluster --disks 6
    tree_comes_back /usr/include "$(new_set stripe)/include"
}

test_the_system_headers_come_back_from_copies() {
    optimised
    own_cluster --disks 6
    tree_comes_back /usr/include "$(new_set copies:2)/include"
}

test_the_system_headers_come_back_from_parity() {
    optimised
    tree_comes_back /usr/include "$(new_set parity:4+2)/include"
}

test_any_name_that_linux_allows_comes_back() {
    local name names=(' ' 'two words' -rf '*' '%s%n' "'\"" 'back\slash' ... .hidden a a.b a-b A
        $'new\nline' $'tab\t' $'\e[31mred' $'\x01' $'\xff\xfe' $'caf\xc3\xa9' $'cafe\xcc\x81'
        "$(printf 'n%.0s' {1..255})")
    mkdir -p tree/files tree/links
    for name in "${names[@]}"; do
        echo "$name" >"tree/files/$name"
        ln -s -- "$name" "tree/links/$name"
        mkdir -p "tree/dirs/$name/$name"
    done
    tree_comes_back tree "$here"
    equal "$(sheaf --json ls "$here/files" | jq -s length)" ${#names[@]}
    reads_back "$here/files/"$'\xff\xfe' tree/files/$'\xff\xfe'
}

test_modes_times_links_and_empty_directories_come_back() {
    mkdir -p tree/{empty,nested/also/empty,private,sealed}
    touch tree/{nothing,program,secret,sealed/inside}
    ln -s program tree/relative
    ln -s /no/such/place tree/dangling
    ln -s nested tree/to-directory
    ln -s loop tree/loop
    chmod 755 tree/program
    chmod 400 tree/secret
    chmod 700 tree/private
    chmod 555 tree/sealed
    touch -d '2001-02-03 04:05:06.123456789' tree/program tree/nested
    touch -d '1969-07-20 20:17:40' tree/secret
    touch -d '2040-01-01' tree/empty
    touch -h -d '2010-10-10' tree/relative
    umask 077
    tree_comes_back tree "$here"
}

test_small_and_large_files_mix() {
    local size
    mkdir tree
    for size in 0 1 4095 $((256 * KiB + 1)) $((5 * MiB)) $((15 * MiB)) $((17 * MiB)) 7; do
        random_file tree/$size $size
    done
    tree_comes_back tree "$here"
    reads_back "$here/4095" tree/4095
}

test_small_files_share_segments() {
    mkdir tree
    random_file data $((1000 * KiB))
    split -b 1K -a 3 data tree/
    holds "$(shards_made_by sheaf put -r tree "$here" | wc -l) <= 24"
}

test_an_empty_tree_comes_back() {
    mkdir tree
    tree_comes_back tree "$here"
    equal "$(field type stat "$here")" dir
}

test_a_second_put_and_get_update_the_tree() {
    mkdir -p tree/dir
    echo old >tree/dir/changed
    ln -s old tree/link
    tree_comes_back tree "$here"
    echo newer >tree/dir/changed
    echo added >tree/added
    ln -sfn newer tree/link
    tree_comes_back tree "$here"
}

test_put_never_follows_a_link_out_of_the_tree() {
    mkdir tree outside
    echo private >outside/file
    ln -s ../outside tree/link
    sheaf put -r tree "$here"
    equal "$(field type stat "$here/link")" link
    equal "$(field name ls -r "$here")" "$here/link"
}

test_put_names_a_special_file_and_does_not_wait_on_it() {
    mkdir tree
    mkfifo tree/queue
    exits '0|1' timeout 20 sheaf put -r tree "$here"
    said queue
}

test_nothing_can_be_stored_beneath_a_link() {
    mkdir tree
    ln -s ../outside tree/link
    sheaf put -r tree "$here"
    exits 8 sheaf put - "$here/link/file" <<<data
}

test_get_never_follows_a_link_out_of_its_target() {
    mkdir -p tree/dir outside target
    echo sent | tee tree/dir/file >tree/file
    echo kept >outside/file
    cp -a outside outside.before
    sheaf put -r tree "$here"

    ln -s ../outside target/dir
    exits '0|1|8' sheaf get -r "$here" target
    rm -r target/*
    ln -s ../outside/file target/file
    exits '0|1|8' sheaf get -r "$here" target
    same_tree outside.before outside
}

test_a_listing_escapes_names_for_a_terminal() {
    sheaf put - "$here/"$'\e[31mred' <<<data
    script -qec "sheaf ls $here" /dev/null >shown
    grep -q 31mred shown
    never grep -qF $'\e[31mred' shown
}

run_tests "$@"
