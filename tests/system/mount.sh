#!/usr/bin/env bash
# A mount behaves as a local directory does, the same from every host. SEED repeats a run.

# shellcheck source=tests/system/gateways.sh
source "$(dirname "$0")/gateways.sh"

seed=${SEED:-$SRANDOM} steps=${STEPS:-1200}
[[ -z ${HEADERS:-} ]] || case_seconds=1800

shuffle() {
    "$SHEAF_BUILD/tests/system/shuffle" "$seed" "$@"
}

# same_files A B: as same_tree, but for the times, which differ by the moment of each write.
same_files() {
    diff -r --no-dereference "$1" "$2"
}

# refused ERRNO-TEXT COMMAND...
refused() {
    exits 1 "${@:2}"
    said "$1"
}

test_random_operations_give_what_a_local_directory_does() {
    set=$(new_set parity:4+2 --block-size 64KiB)
    mount_at m "$set"
    mkdir local
    shuffle "$steps" local m
    unmount m
    sheaf get -r "$set" back
    same_files local back
}

test_two_mounts_by_turns_never_read_stale_data() {
    optimised
    set=$(new_set copies:2)
    mount_at a "$set"
    mount_at b "$set"
    mkdir -p local/d a/d
    shuffle $((steps / 2)) local a b
    same_files local a
    same_files local b
    unmount a
    unmount b
}

test_owner_held_keys_serve_a_mount_too() {
    set=$(new_set copies:2 --keys owner)
    mount_at m "$set"
    mkdir local
    shuffle $((steps / 3)) local m
    unmount m
    sheaf keys rotate --reencrypt "$set"
    sheaf get -r "$set" back
    same_files local back
}

# HEADERS=/usr/include copies them all, which takes minutes.
test_real_programs_work_while_a_disk_server_dies() {
    local headers=${HEADERS:-/usr/include/linux/netfilter}
    optimised
    own_cluster
    mount_at m "$(new_set parity:4+2)"

    rsync -a --no-owner --no-group "$headers/" m/include &
    eventually compgen -G 'm/include/*.h' >/dev/null
    signal KILL disk1
    wait $!
    diff -r --no-dereference "$headers" m/include
    equal "$(rsync -ani --no-owner --no-group --omit-dir-times "$headers/" m/include)" ''
    cluster_up

    cp -r "$top/policy" origin
    git -C origin init -q && git -C origin add .
    git -C origin -c user.name=Test -c user.email=test@example.org commit -qm 'Add all'
    git clone -q --no-local origin m/clone &
    eventually test -e m/clone/.git/HEAD
    signal KILL disk2
    wait $!
    git -C m/clone fsck --full --strict
    equal "$(git -C m/clone status --porcelain)" ''
    cluster_up

    {
        echo 'CREATE TABLE t (n INTEGER, b BLOB); CREATE INDEX by_b ON t (b);'
        yes 'INSERT INTO t SELECT value, randomblob(300) FROM generate_series(1, 100);' | head -n 15 || true
        echo 'DELETE FROM t WHERE n % 2 = 0; VACUUM;'
    } | sqlite3 -bail m/db &
    eventually test -s m/db
    signal KILL disk3
    wait $!
    equal "$(sqlite3 m/db 'PRAGMA integrity_check; SELECT count(*) FROM t')" $'ok\n750'
    cluster_up

    fio --name=random --directory=m --size=8m --bsrange=1k-32k --rw=randwrite --fsync=32 \
        --verify=crc32c --verify_fatal=1 --output=fio.out &
    eventually test -s m/random.0.0
    signal KILL disk4
    wait $!
    unmount m
}

test_it_returns_once_it_serves_and_shows_a_tenant() {
    mount_at probe demo/files && unmount probe
    set=$(new_set stripe)
    mkdir m
    exits 3 sheaf mount demo/none m
    exits 3 sheaf mount demo missing
    equal "$(sheaf mount demo m 2>&1)" ''
    echo text >"m/${set#demo/}/f"
    equal "$(sheaf get "$set/f" -)" text
    [[ $(ls m) == *files* ]]
    refused 'not permitted' mkdir m/new-set
    refused 'not permitted' ln "m/${set#demo/}"/{f,hard}
    refused 'too long' touch "m/files/$(printf %0256d 0)"
    mv "m/${set#demo/}/f" m/files/moved
    equal "$(sheaf get demo/files/moved -)" text

    truncate -s 1T m/files/sparse
    echo end >>m/files/sparse
    cp m/files/sparse sparse
    equal "$(stat -c '%s %b' m/files/sparse) $(tail -c 4 sparse)" "$((1024 * GiB + 4)) 1 end"
    rm m/files/{sparse,moved}
    fusermount3 -u m
    never is_mounted m
}

test_open_files_outlive_their_names_and_are_kept_coherent() {
    set=$(new_set copies:2)
    mount_at a "$set"
    mount_at b "$set"

    exec 3<>a/gone
    echo before >&3
    echo elsewhere >>b/gone
    rm b/gone
    echo after >>/dev/fd/3
    sync /dev/fd/3
    equal "$(ls -A a)" ''
    sheaf-admin gc --wait
    equal "$(cat /dev/fd/3)" $'before\nelsewhere\nafter'
    exec 3>&-

    # Nothing is closed or synced, so only the call-back can bring the bytes.
    mkfifo feed
    dd if=feed of=a/live bs=5 status=none &
    exec 3>feed
    printf first >&3
    eventually grep -qs first b/live
    exec 3>&-
    wait $!

    for side in a b; do
        for i in {1..15}; do echo "$side$i" >>$side/log; done &
        appenders+=($!)
    done
    wait "${appenders[@]}"
    equal "$(sort -u a/log | wc -l)" 30
    unmount a
    unmount b
}

test_locks_hold_across_mounts() {
    set=$(new_set copies:2)
    mount_at a "$set"
    mount_at b "$set"
    touch a/lock
    exec 3<a/lock 4<b/lock
    flock -s 3
    flock -sn 4
    never flock -xn 4
    flock -u 3
    flock -xn 4
    never flock -w 0.3 3
    exec 4<&-
    flock -w 10 3
    exec 3<&-

    sqlite3 a/db 'CREATE TABLE t (n); INSERT INTO t VALUES (0)'
    for side in a b; do
        { yes 'BEGIN IMMEDIATE; UPDATE t SET n = n + 1; COMMIT;' || true; } | head -n 10 |
            sqlite3 -bail -cmd '.timeout 60000' $side/db &
        counters+=($!)
    done
    wait "${counters[0]}" && wait "${counters[1]}"
    equal "$(sqlite3 b/db 'PRAGMA integrity_check; SELECT n FROM t')" $'ok\n20'
    unmount a
    unmount b
}

test_a_write_that_cannot_be_stored_fails_with_its_errno() {
    own_cluster --disks 2
    sheaf-admin tenant set demo --quota 4MiB
    mount_at m demo/files
    head -c $MiB /dev/zero >m/small
    equal "$(df --output=size,avail -B1 m | tail -n 1 | xargs)" "$((4 * MiB)) $((3 * MiB))"
    refused 'quota exceeded' dd if=/dev/zero of=m/large bs=1M count=4
    rm m/large

    sheaf-admin tenant set demo --quota none
    agree 'capacity: "2MiB"'
    refused 'No space left' dd if=/dev/zero of=m/large bs=1M count=4 conv=fsync
    agree ''

    signal KILL disk1
    refused 'Input/output error' dd if=/dev/zero of=m/small bs=1k count=1 conv=notrunc
    cluster_up
    echo again >m/large
    equal "$(stat -c %s m/small) $(<m/large)" "$MiB again"
    unmount m
}

test_revocation_reaches_a_mount() {
    new_user dora
    set=$(new_set copies:2)
    permit() {
        jq -n --argjson rights "$1" '{version: 1, conditions: [{name: "dora", effect: "permit",
            rights: $rights, who: {principals: ["user:dora"]}}]}' | sheaf policy set "$set" -
    }
    echo secret | sheaf put - "$set/f"
    permit '["list", "read", "write"]'
    mount_at m "$set" --identity dora.key
    echo new >m/own
    refused 'Permission denied' tee -a m/own <<<more
    refused 'Permission denied' rm m/f

    mkfifo feed
    dd if=feed of=m/late bs=4 2>dd.said &
    exec 3<m/f 4>feed
    equal "$(cat <&3)" secret
    eventually test -e m/late
    permit '["list"]'
    printf late >&4
    exec 4>&-
    ends_with 1 $!
    grep 'Permission denied' dd.said
    refused 'Permission denied' cat m/f
    # shellcheck disable=SC2016 # for perl
    eventually never perl -e 'sysseek STDIN, 0, 0; exit !sysread STDIN, $_, 1' <&3
    exec 3<&-
    unmount m
}

test_a_killed_or_frozen_mount_loses_its_leases_and_nothing_that_was_flushed() {
    set=$(new_set copies:2)
    mount_at killed "$set"
    mount_at frozen "$set"
    mount_at m "$set"
    random_file data $((3 * MiB))
    mkfifo feed
    dd if=feed of=frozen/g bs=5 2>dd.said &
    late=$!
    exec 3>feed 4>killed/f
    cat data >&4
    flock 4
    printf stale >&3
    eventually test -s frozen/g
    kill -STOP "$(<frozen.pid)"
    kill -KILL "$(<killed.pid)"
    exec 4>&-

    printf fresh >m/g
    cmp data m/f
    flock -w 15 m/f true
    kill -CONT "$(<frozen.pid)"
    exec 3>&-
    ends_with '0|1' $late # which depends on whether it had stored its bytes before the stop
    equal "$(<m/g) $(<frozen/g)" 'fresh fresh'
    unmount frozen
    unmount m
}

# The kernel sends no release for these. An unmount that follows a close at once can drop one too.
test_a_mount_that_is_told_to_end_closes_what_is_still_open() {
    set=$(new_set copies:2)
    mount_at m "$set"
    mkdir m/unread
    perl -e 'opendir UNREAD, "m/unread" and opendir READ, "m" and readdir READ or die;
        open FILE, ">m/f" and flock FILE, 2 and syswrite FILE, "pending" or die;
        mkdir "holding"; sleep' &
    holder=$!
    eventually test -d holding
    kill "$(<m.pid)"
    ends_with 0 "$(<m.pid)" || fail "$(<m.log)"
    never is_mounted m
    kill $holder

    mount_at m "$set"
    flock --nonblock m/f true
    equal "$(<m/f)" pending
    unmount m
}

run_tests "$@"
