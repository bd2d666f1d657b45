# shellcheck shell=bash
# shellcheck disable=SC2154 # the runner has read cluster.sh and cases.sh, which set them
# Cases in which the links, the disks or the number of clients are the limit.

link_bytes=50000000 # a second: 400 Mbit/s

# shape DEVICE MBIT DISK...: gives each server a link of its own, at that rate in each direction.
shape() {
    local device=$1 disk side class=0
    tc qdisc replace dev "$device" root handle 1: htb
    for disk in "${@:3}"; do
        for side in sport dport; do
            class=$((class + 1))
            tc class add dev "$device" parent 1: classid "1:$class" htb rate "$2mbit" \
                burst 256k cburst 256k quantum 65536
            tc filter add dev "$device" parent 1: protocol ip u32 \
                match ip "$side" "$(port_of "$disk")" 0xffff flowid "1:$class"
        done
    done
}

disk_names() { seq -f 'disk%g' "$1"; }

# on_side_cluster COUNT COMMAND...: the command sees a new cluster, and ./payload for 4 s of links.
on_side_cluster() {
    local main=$cluster status=0
    head -c $((4 * $1 * link_bytes)) /dev/urandom >payload
    use_cluster "$PWD/side"
    cluster_up --disks "$1"
    sheaf -q create demo/linked --layout stripe >/dev/null
    "${@:2}" "$1" || status=$?
    cluster_down
    rm -rf side payload
    use_cluster "$main"
    return "$status"
}

linked_put() {
    sheaf -q rm demo/linked/payload 2>/dev/null || true
    sheaf-admin -q gc --wait
    timed client sheaf put payload demo/linked/payload
}

linked_get() {
    if warming_up; then reads_back demo/linked/payload payload; fi
    timed client sheaf get demo/linked/payload /dev/null
}

race_on_links() {
    local what model links=$(($1 * link_bytes / 1000000))
    # shellcheck disable=SC2046 # one word for each server
    shape lo 400 $(disk_names "$1")
    heading "links: stripe over $1 x 400 Mbit/s"
    enter put put linked_put
    enter get get linked_get
    rounds=1 race MB/s "$(stat -c %s payload)" # the links set the pace, so rounds hardly differ
    tc qdisc del dev lo root
    for what in put get; do
        verdict "${figure[$what]} >= 0.95 * $links" \
            "$what: $(calculate %.1f "100 * ${figure[$what]} / $links")% of linear (target >= 95%)"
        model=$(sheaf-lab --json plan "$top/admin/lab/models/shaped.json" | jq --arg what "$what" --argjson servers "$1" \
            'select(.servers == $servers and (.operation == "read") == ($what == "get")) | .bytes_per_second / 1e6 | round')
        verdict "($model / ${figure[$what]} - 1) ^ 2 <= 0.15 ^ 2" "the model says $model MB/s (target: within 15%)"
    done
}

case_links() {
    local count
    for count in 1 2 4 8; do on_side_cluster "$count" race_on_links; done
}

# under_way COMMAND...: its MB/s over the device, from 1.5 s after its start for 2 s.
under_way() {
    local pid before began
    "$@" &
    pid=$!
    sleep 1.5
    before=$(shaped_bytes) began=${EPOCHREALTIME/./}
    sleep 2
    calculate %.1f "($(shaped_bytes) - $before) / (${EPOCHREALTIME/./} - $began)"
    wait "$pid"
}

shaped_bytes() { tc -s -j qdisc show dev far root | jq '.[0].bytes'; }

race_on_long_links() {
    local disk relay what rate links=$(($1 * link_bytes / 1000000))
    "$SHEAF_BUILD/tests/bench/long_haul" far 25 &
    relay=$!
    eventually ip address add 198.18.0.1 peer 198.18.0.2 dev far 2>/dev/null
    ip link set far mtu 9000 txqueuelen 10000 up
    # shellcheck disable=SC2046 # one word for each server
    signal TERM $(disk_names "$1")
    for disk in $(disk_names "$1"); do
        # shellcheck disable=SC2016 # $port is jq's
        configure "$disk" '(.listen | sub(".*:"; "")) as $port |
            .listen = "198.18.0.1:\($port)" | .advertise = "198.18.0.2:\($port)"'
    done
    cluster_up
    # shellcheck disable=SC2046 # one word for each server
    shape far 400 $(disk_names "$1")

    heading "long_links: stripe over $1 x 400 Mbit/s with a round trip of 50 ms, once under way"
    cat payload payload >twice
    for what in put get; do
        if [[ $what == put ]]; then
            rate=$(under_way sheaf put twice demo/linked/twice)
        else
            rate=$(under_way sheaf get demo/linked/twice /dev/null)
        fi
        verdict "$rate >= 0.85 * $links" \
            "$what: $rate MB/s, $(calculate %.0f "100 * $rate / $links")% of the links (target >= 85%)"
    done
    reads_back demo/linked/twice twice
    rm twice
    kill "$relay"
}

case_long_links() {
    on_side_cluster 4 race_on_long_links
}

forget_shards() {
    shards | xargs -I{} dd if={} iflag=nocache count=0 status=none
}

cold_get() {
    forget_shards
    timed sheaf_get large /dev/null
}

# As a get does: the data lanes, all at once, in pieces of a mebibyte.
cold_fio() {
    forget_shards
    shards | grep '\.[0-3]$' | awk '{ print "[" NR "]\nfilename=" $0 }' >shards.fio
    timed fio --rw=read --bs=1M --invalidate=1 --output=/dev/null shards.fio
}

lists() { "$SHEAF_BUILD/tests/bench/lists" "$1" demo/linked/tiles "${@:2}"; }

race_with_lists() {
    local full in_time late came cold warm capture packets rtp disk as_rtp=()
    lists store
    # shellcheck disable=SC2046 # one word for each server
    shape lo 400 $(disk_names "$1")
    heading "lists: 5 a second for twice what $1 x 400 Mbit/s carry, a quarter of each high"
    read -r full in_time late < <(lists race "$link_bytes")
    tc qdisc del dev lo root
    verdict "$full >= 90" "tiles filled $full% of the links (target >= 90%)"
    verdict "$in_time >= 99" "$in_time% of the high ones came before the next list (target >= 99%)"
    verdict "$late <= 2" "at most $late of a server came after a flush was sent (target <= 2)"

    forget_shards
    read -r came cold < <(lists read)
    forget_shards
    lists warm >/dev/null
    read -r came warm < <(lists read)
    verdict "$warm == $came && $cold < $came" \
        "of $came cold tiles $cold were cache hits, and $warm after a low request"

    needs tshark
    tshark -q -i lo -f udp -a duration:5 -w - >beam.pcap 2>tshark.log &
    capture=$!
    eventually grep -qs 'Capture started' tshark.log
    lists beam >/dev/null
    wait "$capture"
    for disk in $(disk_names "$1"); do as_rtp+=(-d "udp.port==$(port_of "$disk"),rtp"); done
    packets=$(tshark -r - <beam.pcap 2>>tshark.log | wc -l)
    rtp=$(tshark -r - "${as_rtp[@]}" -Y 'rtp.version == 2 && !_ws.malformed' <beam.pcap 2>>tshark.log | wc -l)
    verdict "$rtp == $packets && $rtp > 0" "tshark reads $rtp of $packets datagrams as RTP"
}

case_lists() {
    on_side_cluster 4 race_with_lists
}

case_cold() {
    use sheaf
    make_large
    heading "cold: get of $((size >> 20)) MiB that is in no cache of this kernel"
    enter warm 'Sheaf, warm' get_file sheaf large
    enter cold 'Sheaf, cold' cold_get
    enter fio 'fio on the same shards, cold' cold_fio
    race MB/s "$size"
    if ((figure[warm] < figure[fio])); then target cold '>=' 0.8 warm; else target cold '>=' 0.8 fio; fi
}

# A healthy server carries a quarter of the get.
get_with_one_slowed() {
    shape lo "$1" disk1
    timed sheaf_get large /dev/null
    tc qdisc del dev lo root
}

case_slowed() {
    use sheaf
    make_large
    heading "slowed: get of $((size >> 20)) MiB from parity:4+2, to find a server's healthy rate"
    enter healthy 'all six servers' get_file sheaf large
    rounds=1 race MB/s "$size"
    local tenth=$((figure[healthy] * 8 / 4 / 10))

    heading "slowed: the same with one server held to a tenth of that, $tenth Mbit/s"
    enter healthy 'all six servers' get_file sheaf large
    enter slowed 'one server slowed' get_with_one_slowed "$tenth"
    race MB/s "$size"
    target slowed '>=' 0.7 healthy
}

# crowd CLIENTS: each reads the whole object, and notes how long it took.
crowd() {
    local i pids=()
    rm -f took
    for ((i = 0; i < $1; i++)); do
        command time -a -o took -f %e sheaf get demo/files/bench/large /dev/null &
        pids+=($!)
    done
    for i in "${pids[@]}"; do wait "$i"; done
}

peak_of() {
    awk '/^VmHWM/ { print int($2 / 1024) }' "/proc/$(pid_of "$1")/status"
}

case_crowd() {
    use sheaf
    make_large
    heading "crowd: get of $((size >> 20)) MiB by one client"
    enter one 'one client' get_file sheaf large
    race MB/s "$size"
    heading "crowd: the same by each of 256, in one round"
    enter many '256 clients at once' timed crowd 256
    first_round=1 rounds=1 race MB/s $((256 * size))
    target many '>=' 0.7 one
    echo "    all 256 finished: the quickest in $(sort -n took | head -n 1) s," \
        "the slowest in $(sort -n took | tail -n 1) s"
    verdict "$(peak_of disk1) < 64" "a disk server's peak memory: $(peak_of disk1) MiB (target < 64)"
}

case_tree_memory() {
    use sheaf
    mkdir forest
    head -c $((100000 * 4096)) /dev/urandom | split -b 4096 -a 5 - forest/
    heading "tree_memory: the client with 100,000 files of 4 KiB, in one round"
    enter put 'put -r' timed sheaf_put_tree forest
    enter get 'get -r' timed sheaf_get_tree copy
    mkdir copy
    first_round=1 rounds=1 race files/s 100000
    diff -r forest copy/tree
    rm -r forest copy
    target_memory put 96
    target_memory get 96
}
