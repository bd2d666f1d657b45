# shellcheck shell=bash
# shellcheck disable=SC2154 # cases.sh sets $size and $files, and the tests' gateways.sh $uri
# The cases of a mount beside MooseFS, and of volumes under small random writes.

# Both keep two copies, and are mounted at the system's name.

mounted_start() {
    use sheaf
    sheaf -q create demo/mounted --layout copies:2
    mkdir mounted
    sheaf mount demo/mounted mounted 2>>mounted.log
}

mounted_clear() {
    find mounted -mindepth 1 -delete
    sheaf-admin -q gc --wait >/dev/null
}

# It does not take a loopback address for its own.
moosefs_start() {
    local address=10.99.0.1 i
    needs mfsmaster mfschunkserver mfsmount
    ip address add $address/32 dev lo
    mkdir -p mfsmaster moosefs
    printf 'MFSM NEW' >mfsmaster/metadata.mfs
    echo "$address / rw,alldirs,admin,maproot=0:0" >mfsmaster/exports
    : >mfsmaster/topology
    printf '%s\n' "WORKING_USER = $account" "DATA_PATH = $PWD/mfsmaster" \
        "EXPORTS_FILENAME = $PWD/mfsmaster/exports" "TOPOLOGY_FILENAME = $PWD/mfsmaster/topology" \
        'NICE_LEVEL = 0' >mfsmaster/config
    serve mfsmaster 9421 mfsmaster -f -c "$PWD/mfsmaster/config"
    for i in 1 2 3; do
        mkdir "chunks$i"
        echo "$PWD/chunks$i/store" >"chunks$i/disks"
        printf '%s\n' "WORKING_USER = $account" "DATA_PATH = $PWD/chunks$i" "MASTER_HOST = $address" \
            "HDD_CONF_FILENAME = $PWD/chunks$i/disks" "CSSERV_LISTEN_PORT = $((9430 + i))" \
            'NICE_LEVEL = 0' >"chunks$i/config"
        serve "chunks$i" $((9430 + i)) mfschunkserver -f -c "$PWD/chunks$i/config"
    done
    mfsmount -H $address -o mfsnice=0 moosefs &>>moosefs.log
    mfssetgoal 2 moosefs >/dev/null
    mfssettrashtime 0 moosefs >/dev/null
    eventually moosefs_keeps_two_copies
}

moosefs_keeps_two_copies() {
    rm -f moosefs/probe
    echo probe >moosefs/probe && [[ $(mfscheckfile moosefs/probe) == *'2 copies'* ]]
}

moosefs_clear() { find moosefs -mindepth 1 -delete; }

# uncache DIR: so that its files' bytes come from the servers.
uncache() {
    find "$1" -type f -print0 | xargs -0 -P 2 -I{} dd if={} iflag=nocache count=0 status=none
}

# MooseFS does not sync its chunks by default, so what it leaves is synced within the time.
write_durably() {
    client dd if=large of="$1/large" bs=1M conv=fsync
    sync -f .
}

mount_write() {
    empty "$1"
    timed write_durably "$1"
    uncache "$1"
    ! warming_up || cmp large "$1/large"
}

mount_read() {
    uncache "$1"
    timed client dd if="$1/large" of=/dev/null bs=1M
}

mount_copy_in() {
    empty "$1"
    timed client cp -r few "$1/"
}

mount_read_back() {
    rm -rf back
    uncache "$1"
    timed client cp -r "$1/few" back
    diff -r few back
}

# race_mounts HEADING ENTRANT UNIT AMOUNT FACTOR
race_mounts() {
    heading "$1"
    enter mounted 'sheaf mount' "$2" mounted
    enter moosefs MooseFS "$2" moosefs
    race "$3" "$4"
    target mounted '>=' "$5" moosefs
}

case_mount() {
    local few=$((files / 10))
    make_large
    mkdir -p few
    openssl rand $((few * 4096)) | split -b 4096 -a 5 - few/
    use mounted moosefs
    race_mounts 'Mounted, two copies: a durable sequential write' mount_write MB/s "$size" 2
    race_mounts 'Reading it' mount_read MB/s "$size" 1.5
    race_mounts "cp -r of $few files of 4 KiB" mount_copy_in files/s $few 1
    race_mounts 'Reading them back' mount_read_back files/s $few 1
}

# scribble OBJ COUNT: its server then ends, or it would merge while the other is measured.
scribble() {
    serve_volume socket "$1"
    timed fio --name=v --ioengine=nbd --uri="$uri" --size="$size" --bs=4k --rw=randwrite \
        --randrepeat=0 --norandommap --fsync=64 --io_size=$(($2 * 4096)) --output=fio.out
    end_volume socket
}

volume_read() {
    timed nbdcopy --connections=1 --requests=4 "nbd+unix:///?socket=$PWD/$1" null:
}

case_volume() {
    local layout total=100000 each needed stored
    each=$((total / (rounds + 1)))
    make_large
    use sheaf
    for layout in parity:4+2 copies:2; do
        sheaf -q create "demo/${layout%:*}" --layout $layout
        sheaf put large "demo/${layout%:*}/v"
    done
    heading "Random writes of 4 KiB to a full volume, with a flush every 64: $total in all"
    enter parity parity:4+2 scribble demo/parity/v $each
    enter copies copies:2 scribble demo/copies/v $each
    race writes/s $each
    target parity '>=' 0.7 copies
    sheaf -q rm -r demo/copies

    heading 'Compacting the parity volume'
    SECONDS=0
    sheaf get demo/parity/v scribbled
    echo "  before that, a get of it takes $SECONDS s"
    SECONDS=0
    sheaf compact demo/parity/v
    needed=$((size * 6 / 4)) stored=$(stored_bytes)
    verdict "$stored < 1.3 * $needed" \
        "after $SECONDS s it takes $(calculate %.3f "$stored / $needed")x what the layout needs (target < 1.3)"
    reads_back demo/parity/v scribbled
    rm scribbled

    sheaf put large demo/parity/fresh
    serve_volume parity.socket demo/parity/v
    serve_volume fresh.socket demo/parity/fresh
    heading 'Reading it in order'
    enter compacted compacted volume_read parity.socket
    enter fresh 'a fresh volume' volume_read fresh.socket
    race MB/s "$size"
    target compacted '>=' 0.7 fresh
    end_volume parity.socket
    end_volume fresh.socket
    sheaf -q rm -r demo/parity
}
