#!/usr/bin/env bash
# Objects are changed in place, by sheaf and as volumes of real NBD clients.
sanitized_build=${SHEAF_BUILD:-} # for the plugin, in the cases that ask little of it
SHEAF_BUILD=${SHEAF_OPTIMISED:-${SHEAF_BUILD:-}}

# shellcheck source=tests/system/gateways.sh
source "$(dirname "$0")/gateways.sh"

# overwrite OBJ FILE OFFSET LENGTH: the same random bytes into both.
overwrite() {
    random_file patch "$4"
    sheaf put --offset "$3" patch "$1"
    dd if=patch of="$2" bs=1M oflag=seek_bytes seek="$3" conv=notrunc status=none
}

test_put_with_an_offset_changes_those_bytes_and_stores_little() {
    local before
    own_cluster
    random_file data $((8 * MiB))
    sheaf put data demo/files/f
    before=$(stored_bytes)
    overwrite demo/files/f data 1000001 100
    holds "$(stored_bytes) - $before < 32 * $KiB"
    overwrite demo/files/f data $((8 * MiB - 5)) 10
    overwrite demo/files/f data $((20 * MiB)) 3000
    reads_back demo/files/f data
    equal "$(field used_bytes usage demo)" $((8 * MiB + 5 + 3000))

    # Blocks that are wholly dead go without any key.
    overwrite demo/files/f data $((MiB + 7)) $((6 * MiB))
    eventually stored_is_below $((14 * MiB))
    sheaf truncate demo/files/f 1500000
    truncate -s 1500000 data
    signal KILL disk1 disk2
    reads_back demo/files/f data

    exits 2 sheaf put -r --offset 1 . demo/files/tree
    exits 2 sheaf put --offset 9223372036854775807 patch demo/files/f
    sheaf mv demo/files/f demo/files/d/f
    exits 8 sheaf put --offset 0 patch demo/files/d
}

stored_is_below() {
    (($(stored_bytes) < $1))
}

test_an_ext4_image_is_copied_compared_and_found_clean() {
    local plugin_build=$sanitized_build
    set=$(new_set parity:4+2)
    mke2fs -q -t ext4 -d /usr/include/linux image 64M
    sheaf volume create "$set/v" 64MiB
    exits 8 sheaf volume create "$set/v" 64MiB
    exits 2 sheaf volume create "$set/odd" 1000
    serve_volume s "$set/v"
    nbdinfo --json "$uri" | jq -e '.exports[0] | .can_flush and .can_fua and .can_trim and
        .can_zero and .can_multi_conn and ."export-size" == 64 * 1048576'
    equal "$(nbdinfo --map "$uri" | xargs)" "0 $((64 * MiB)) 3 hole,zero"

    nbdcopy --flush image "$uri"
    signal KILL disk5
    qemu-img compare -f raw -F raw image "$uri"
    nbdcopy "$uri" back
    e2fsck -fn back
    holds "$(field stored_bytes stat "$set/v") < 24 * $MiB"

    qemu-io -f raw -c 'discard 0 32M' -c 'write -z 32M 32M' -c 'write -P 7 4096 512' "$uri"
    equal "$(nbdinfo --map "$uri" | grep data | xargs)" '4096 512 0 data'
    end_volume s
}

test_fio_verifies_its_random_writes_and_compaction_returns_their_space() {
    local job=(--name=v --ioengine=nbd --size=8m --bs=4k --iodepth=8 --rw=randwrite --verify=crc32c
        --verify_fatal=1 --io_size=4m --output=fio.out)
    own_cluster
    random_file data $((8 * MiB))
    sheaf put data demo/files/v
    serve_volume s demo/files/v
    fio "${job[@]}" --uri="$uri" --fsync=64
    nbdcopy "$uri" data
    end_volume s

    sheaf compact demo/files/v
    equal "$(catalog 'SELECT count(*) FROM extent WHERE died = 0')" 1
    holds "$(stored_bytes) < 13 * $MiB"
    reads_back demo/files/v data
}

# A pause in the writes can start a merge early, and fewer than 256 later ones start no other.
is_merged() {
    (($(catalog 'SELECT count(*) FROM extent WHERE died = 0') < 600))
}

test_an_idle_client_merges_by_itself() {
    own_cluster --disks 2
    sheaf volume create demo/files/v 2MiB
    serve_volume s demo/files/v
    fio --name=v --ioengine=nbd --uri="$uri" --size=2m --bs=2k --rw=randwrite --fsync=32 --output=fio.out
    nbdcopy "$uri" data
    eventually is_merged
    reads_back demo/files/v data
    end_volume s
}

test_a_merge_does_not_wait_for_the_archive() {
    own_cluster --disks 1 --archive-dir "$PWD/shelf"
    random_file data $((4 * MiB))
    sheaf put data demo/files/v
    sheaf archive demo/files/v
    configure manager ".archive = {put: [\"false\", \"{}\"], remove: [\"true\", \"{}\"],
        get: [\"sh\", \"-c\", \"exec sleep 170\", \"{}\"]}"
    signal TERM manager
    cluster_up
    serve_volume s demo/files/v
    mkfifo orders
    stdbuf -oL qemu-io -f raw "$uri" <orders >s.out &
    exec 3>orders
    echo length >&3 # this client keeps the volume open
    eventually grep -q MiB s.out
    fio --name=v --ioengine=nbd --uri="$uri" --size=4m --io_size=3m --bs=1k --rw=randwrite \
        --fsync=256 --output=fio.out
    sleep 4 # twice the rest after which merging begins
    echo 'write -f 0 4k' >&3
    eventually grep -q wrote s.out
    exec 3>&-
    end_volume s
}

test_a_second_writer_is_coherent_or_refused_and_a_killed_one_loses_nothing_flushed() {
    local plugin_build=$sanitized_build
    sheaf volume create "$here" 4MiB
    serve_volume one "$here" && one=$uri
    serve_volume two "$here" && two=$uri
    mkfifo orders
    qemu-io -f raw -t unsafe "$one" <orders >one.out &
    exec 3>orders
    echo 'write -P 1 0 64k' >&3
    eventually grep -q wrote one.out
    qemu-io -f raw -c 'read -P 1 0 64k' -c 'write -P 2 4k 4k' "$two"
    echo 'read -P 2 4k 4k' >&3
    exec 3>&-
    wait $!
    never grep -i fail one.out
    end_volume one

    serve_volume sole "$here" exclusive=true
    stdbuf -oL qemu-io -f raw "$uri" <orders >sole.out &
    exec 3>orders
    echo 'write -f -P 3 1M 4k' >&3
    eventually grep -q wrote sole.out
    exits 124 timeout -v 1 qemu-io -f raw -c 'write 0 4k' "$two"
    kill -KILL "$(<sole.pid)"
    sheaf get --offset 1MiB --length 4KiB "$here" - | cmp - <(head -c 4096 /dev/zero | tr '\0' '\3')
}

test_a_server_that_is_stopped_stores_what_was_not_flushed() {
    local plugin_build=$sanitized_build
    sheaf volume create "$here" 4MiB
    serve_volume s "$here"
    mkfifo orders
    stdbuf -oL qemu-io -f raw -t unsafe "$uri" <orders >s.out &
    exec 3>orders
    echo 'write -P 4 0 4k' >&3
    eventually grep -q wrote s.out
    kill "$(<s.pid)"
    exec 3>&-
    ends_with 0 "$(<s.pid)"
    sheaf get --length 4KiB "$here" - | cmp - <(head -c 4096 /dev/zero | tr '\0' '\4')
}

run_tests "$@"
