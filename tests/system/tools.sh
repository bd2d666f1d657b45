#!/usr/bin/env bash
# The verbs, options, JSON fields and exit codes that scripts rely on.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

store_small_tree() {
    mkdir -p tree/dir/empty
    echo one >tree/file
    echo three >tree/dir/inner
    ln -s file tree/link
    sheaf put -r tree "$here"
}

# listing [OPTION]... OBJ: the names below $here, on one line.
listing() {
    field name ls "$@" | sed "s|^$here/||" | paste -sd' '
}

test_every_program_has_help_and_a_version() {
    local program
    for program in sheaf sheaf-admin sheaf-managerd sheaf-diskd; do
        "$program" --help >help
        grep -q -- "$program" help
        [[ $("$program" --version) =~ [0-9]+\.[0-9]+ ]]
        exits 2 "$program" --no-such-option
        said no-such-option
        exits 2 "$program"
    done
}

test_wrong_usage_exits_2_and_prints_no_result() {
    local words
    while read -ra words; do
        exits 2 "${words[@]}" >printed </dev/null
        [[ ! -s printed ]]
    done <<EOF
sheaf fetch
sheaf put
sheaf put -
sheaf stat demo/files/a demo/files/b --offset 1
sheaf get --offset
sheaf get --offset soon demo/files/a -
sheaf get --length -1 demo/files/a -
sheaf policy
sheaf create demo/new --layout parity:0+2
sheaf create demo/new --layout mirror
sheaf create demo/new --block-size 1KiB
sheaf create demo/new --block-size 8MiB
sheaf-admin user add someone not-a-key
sheaf-admin tenant add new --quota plenty
sheaf-admin local up new --disks none
EOF
}

test_malformed_names_are_refused() {
    local name
    for name in demo demo/files demo/files//a demo/files/./a demo/files/a/../b /demo/files/a; do
        exits '2|8' sheaf put - $name <<<data
    done
    name=demo/files/$(printf '123456789/%.0s' {1..102})1234
    sheaf put - "$name" <<<'a path of 1,024 bytes'
    exits 2 sheaf put - "${name}5" <<<'one more'
}

test_what_is_missing_exits_3() {
    exits 3 sheaf get "$here" -
    said "$here"
    exits 3 sheaf stat "$here"
    exits 3 sheaf ls "$here"
    exits 3 sheaf rm "$here"
    exits 3 sheaf mv "$here" "$here.moved"
    exits 3 sheaf put - demo/no-such-set/file <<<data
    exits 3 sheaf usage no-such-tenant
    exits 3 sheaf-admin user remove no-such-user
    exits 3 sheaf-admin tenant set no-such-tenant --quota 1GB
}

test_what_exists_already_exits_8() {
    store_small_tree
    exits 8 sheaf create demo/files
    exits 8 sheaf-admin tenant add demo
    exits 8 sheaf put - "$here/dir" <<<data
    exits 8 sheaf put - "$here/file/below" <<<data
    exits 8 sheaf mv "$here/file" "$here/dir/inner/below"
}

test_ls_lists_in_byte_order() {
    store_small_tree
    equal "$(listing "$here")" 'dir file link'
    equal "$(listing -r "$here")" 'dir dir/empty dir/inner file link'
    equal "$(listing "$here/file")" file
    equal "$(listing "$here/dir/empty")" ''
    equal "$(field type ls "$here" | paste -sd' ')" 'dir file link'
    equal "$(field size ls "$here/dir/inner")" 6
    field name ls | grep -x demo
    field name ls demo | grep -x demo/files
}

test_stat_tells_where_an_object_lies() {
    random_file data $((2 * MiB))
    sheaf put data "$here"
    equal "$(sheaf --json stat "$here" | jq -c '[.name, .type, .size, .layout, .tier]')" \
        "[\"$here\",\"file\",$((2 * MiB)),\"parity:4+2\",\"online\"]"
    equal "$(field 'disks | sort | join(" ")' stat "$here")" "$(echo disk{1..6})"
    sheaf stat "$here" | grep -F parity:4+2
}

test_mv_moves_files_and_directories() {
    store_small_tree
    sheaf mv "$here/dir" "$here/new/place"
    sheaf mv "$here/file" "$here/new/place/inner"
    equal "$(listing -r "$here")" 'link new new/place new/place/empty new/place/inner'
    reads_back "$here/new/place/inner" tree/file
    exits '2|8' sheaf mv "$here/new" "$here/new/place/within"
}

test_rm_takes_a_tree_only_when_told_to() {
    store_small_tree
    sheaf put - "$here/dir2" <<<neighbour
    exits '2|8' sheaf rm "$here/dir"
    sheaf rm -r -n "$here/dir" | grep -F dir/inner
    reads_back "$here/dir/inner" tree/dir/inner
    sheaf rm -r "$here/dir"
    sheaf rm "$here/link"
    equal "$(listing -r "$here")" 'dir2 file'
}

test_options_stand_anywhere_until_two_dashes() {
    echo data >-r
    sheaf put -- -r "$here"
    equal "$(sheaf stat "$here" --json)" "$(sheaf --json stat "$here")"
    equal "$(sheaf get "$here" - --length=2)" da
}

test_a_flag_beats_the_environment() {
    SHEAF_CONFIG=missing.json sheaf --config "$cluster/client.json" whoami
    exits '2|3' sheaf --config missing.json whoami
    said missing.json
}

test_keygen_prints_one_word_and_overwrites_nothing() {
    equal "$(sheaf keygen new.key | wc -w)" 1
    cp new.key before
    exits 8 sheaf keygen new.key
    cmp new.key before
}

test_connect_pins_the_managers_key() {
    local key address
    key=$(jq -r '.agreements[0].manager' "$cluster/disk1/agreement.json")
    address=127.0.0.1:$(port_of manager)
    new_user newcomer
    unset SHEAF_CONFIG
    export XDG_CONFIG_HOME=$PWD/config

    exits 4 sheaf connect "$address" "$(sheaf keygen impostor.key)"
    [[ ! -e config/sheaf/client.json ]]
    sheaf connect "$address" "$key"
    equal "$(as newcomer --json whoami | jq -r .principal)" user:newcomer
}

test_a_disk_server_is_enrolled_once() {
    local key
    own_cluster --disks 1
    key=$(sheaf keygen disk.key)
    sheaf-admin disk add extra "$key"
    sheaf-admin --json status | jq -e '.disks[] | select(.name == "extra") | .state != "up"'
    exits 8 sheaf-admin disk add disk1 "$(sheaf keygen other.key)"
    exits 8 sheaf-admin disk add again "$key"
}

test_progress_shows_on_a_terminal_only() {
    random_file data $((32 * MiB))
    cat >slow-get <<EOF
sheaf "\$@" get $here - | for _ in 1 2 3 4; do head -c 8M >/dev/null; sleep 0.4; done
EOF
    sheaf put data "$here" &>shown
    never grep -F /s shown
    script -qec 'sh slow-get' /dev/null >shown
    grep -F B/s shown | grep -iE 'left|eta'
    script -qec 'sh slow-get -q' /dev/null >shown
    [[ ! -s shown ]]
}

test_the_example_program_runs() {
    "$SHEAF_BUILD/libclient/examples/roundtrip" "$here"
    exits 3 sheaf stat "$here"
}

run_tests "$@"
