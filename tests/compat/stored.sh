#!/usr/bin/env bash
# The cluster that each release stored opens whole: as it is, from its journal and from its backup.

# shellcheck source=tests/compat/compat.sh
source "$(dirname "$0")/compat.sh"

# free_ports COUNT: prints the first of so many in a row, above those that others may take.
free_ports() {
    local first port taken
    taken=$(cat /proc/net/{tcp,udp}{,6} 2>/dev/null || true)
    while true; do
        first=$((61000 + SRANDOM % 4000))
        for ((port = first; port < first + $1; port++)); do
            [[ $taken != *$(printf ':%04X ' "$port")* ]] || continue 2
        done
        echo "$first"
        return
    done
}

# rewrite_armour FILE SED-SCRIPT: no signature covers the addresses in a grant's file.
rewrite_armour() {
    local label text
    label=$(head -n 1 "$1") text=$(tail -n +2 "$1" | tr -d '\n')
    while ((${#text} % 4)); do text+='='; done
    { echo "$label" && basenc -d --base64url <<<"$text" | sed "$2" | basenc --base64url | tr -d =; } >"$1"
}

# unpack RELEASE: here, and with ports of five digits again. Its paths are all relative.
unpack() {
    local old new i grant script=
    rm -rf ./*
    tar --no-same-owner -xJf "$1/cluster.tar.xz"
    enter_cluster
    touch cluster/manager/log
    old=$(port_of manager) new=$(free_ports 4)
    for i in 0 1 2 3; do
        script+="s/127\.0\.0\.1:$((old + i))/127.0.0.1:$((new + i))/;t;"
    done
    sed -i "$script" cluster/client.json cluster/*/config.json
    for grant in *.grant; do
        rewrite_armour "$grant" "$script"
    done
}

# answers_as_recorded RELEASE [PATTERN]: to all its questions, or to those that match.
answers_as_recorded() {
    grep -E "${2:-.}" "$1/answers" >recorded
    cut -f1 recorded | uniq | answer_all >answers
    still_holds recorded answers
}

is_sound() {
    status_shows '.health == "ok" and .unknown_segments == [] and
        ([.disks[] | .altered_shards + .unknown_shards] | add) == 0'
}

# recover [OPTION]...: with the manager stopped, and then starts all.
recover() {
    rm -r cluster/manager/state
    sheaf-admin -q recover -f cluster/manager/config.json --recovery-key cluster/recovery.key "$@"
    cluster_up
}

start_the_disk_servers() {
    local disk
    for disk in "$cluster"/disk*; do
        sheaf-diskd -f "$disk/config.json" >>"$disk/log" 2>&1 &
        echo $! >"$disk/pid"
        disown
    done
}

# The client remembers where each log ended, so this also finds records that have gone.
logs_verify() {
    sheaf -q audit demo/parity --verify >/dev/null
    sheaf-admin audit --verify >/dev/null
}

# A scrub would mend what it took for damage, so the files must also be the same ones.
scrubs_clean() {
    shards | xargs stat -c '%n %i %s %y' >shards-before
    sheaf-admin -q scrub --wait
    is_sound
    cut -d' ' -f1 shards-before | xargs stat -c '%n %i %s %y' | diff shards-before -
}

rights_still_bind() {
    exits 4 as alice get demo/parity/edited -
    exits 4 as bob --grant revoked.grant get demo/parity/tree/empty -
    said revoked
    exits 8 sheaf rm demo/parity/picture
}

takes_new_data() {
    seq 5000 >new
    sheaf put new demo/files/new
    # Other cuts into chunks would give another address, and so a conflict.
    sheaf get demo/fixed/chunks chunks
    sheaf put chunks demo/fixed/chunks
}

test_it_is_read_scrubbed_added_to_and_recovered() {
    local release
    optimised
    for release in "${releases[@]}"; do
        unpack "$release"
        cluster_up
        scrubs_clean
        answers_as_recorded "$release"
        logs_verify
        rights_still_bind
        takes_new_data

        sheaf-admin -q tenant set demo --quota 1TB # returns once all before it is journalled
        signal KILL disk1
        answers_as_recorded "$release" '^tree get -r demo/(parity|copies)'

        signal KILL manager
        recover
        answers_as_recorded "$release" ^tree
        reads_back demo/files/new new
        cluster_down
    done
}

# The scrub above replaces the release's own chapters, so they are tried apart.
test_it_is_recovered_from_its_own_journal() {
    local release
    for release in "${releases[@]}"; do
        unpack "$release"
        start_the_disk_servers
        recover
        answers_as_recorded "$release" '^tree|keyed.grant'
        sheaf -q audit demo/parity --verify >/dev/null
        cluster_down
    done
}

test_it_is_recovered_from_its_backup() {
    local release
    for release in "${releases[@]}"; do
        unpack "$release"
        recover --backup catalog.backup
        answers_as_recorded "$release" '^tree get -r demo/parity'
        cluster_down
    done
}

# needs_newer COMMAND...
needs_newer() {
    exits '1|2|7' "$@"
    said newer
}

# raise FILE OFFSET: makes the version at that byte 2.
raise() {
    printf '\2' | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

test_files_of_a_later_version_are_refused_as_such() {
    local manager=(-f cluster/manager/config.json)
    unpack "${releases[0]}"
    echo '{"version": 2, "novelty": true}' >later.json
    needs_newer sheaf policy check later.json
    needs_newer sheaf-diskd -n -f later.json

    sed -i '1s/-1\b/-2/' bob.key bob.grant cluster/disk1/data/sheaf-disk
    needs_newer sheaf pubkey bob.key
    needs_newer sheaf grant show bob.grant
    needs_newer sheaf-diskd -n -f cluster/disk1/config.json

    sqlite3 cluster/manager/state/catalog.sqlite 'UPDATE cluster_state SET version = 1000'
    needs_newer timeout 60 sheaf-managerd "${manager[@]}"
    raise cluster/manager/state/keyring 11
    needs_newer timeout 60 sheaf-managerd "${manager[@]}"
    rm -r cluster/manager/state
    raise catalog.backup 11
    needs_newer sheaf-admin recover "${manager[@]}" --recovery-key cluster/recovery.key --backup catalog.backup
}

run_tests "$@"
