# shellcheck shell=bash
# What is measured, and the targets. A function case_NAME is a case; see race.sh.

# shellcheck source=tests/bench/race.sh
source "${BASH_SOURCE[0]%/*}/race.sh"
# shellcheck source=tests/bench/systems.sh
source "${BASH_SOURCE[0]%/*}/systems.sh"
# shellcheck source=tests/bench/flows.sh
source "${BASH_SOURCE[0]%/*}/flows.sh"

size=$((${MIB:-1024} << 20)) files=${FILES:-10000}

# Inputs

make_large() {
    local left
    [[ ! -e large ]] || return 0
    for ((left = size; left > 0; left -= 1 << 28)); do
        openssl rand $((left < 1 << 28 ? left : 1 << 28))
    done >large
}

make_tree() {
    [[ ! -e tree ]] || return 0
    mkdir tree
    openssl rand $((files * 4096)) | split -b 4096 -a 5 - tree/
}

# Entrants. What was written is read back and compared in every round; a get into /dev/null is
# repeated into a file in the first.

# verify SYSTEM FILE
verify() {
    "$1_get" "$2" copy
    cmp "$2" copy
    rm copy
}

# put_file SYSTEM FILE
put_file() {
    empty "$1"
    timed "$1_put" "$2" "$2"
    verify "$@"
}

# get_file SYSTEM FILE
get_file() {
    if warming_up; then
        "$1_put" "$2" "$2"
        verify "$@"
        sync -f .
    fi
    timed "$1_get" "$2" /dev/null
}

# iperf3 times the stream itself, so that its set-up does not flatter the others.
one_stream() {
    local ticks
    ticks=$(busy_ticks)
    iperf3 --client 127.0.0.1 --bytes "$size" --json >iperf3.json
    sample "$(jq "$size * 8e6 / .end.sum_received.bits_per_second | round" iperf3.json)" \
        $(($(busy_ticks) - ticks))
}

get_with_two_dead() {
    signal KILL disk1 disk2
    if warming_up; then verify sheaf large; fi
    timed sheaf_get large /dev/null
    cluster_up
}

get_with_one_frozen() {
    signal STOP disk1
    if warming_up; then verify sheaf large; fi
    timed sheaf_get large /dev/null
    signal CONT disk1
}

# Prints the longest wait, in microseconds, for a MiB of standard input: the first one too.
longest_stall() {
    local longest=0 last=${EPOCHREALTIME/./} now left
    for ((left = size; left > 0; left -= 1 << 20)); do
        dd of=/dev/null bs=1M count=1 iflag=fullblock status=none
        now=${EPOCHREALTIME/./}
        longest=$((now - last > longest ? now - last : longest)) last=$now
    done
    echo "$longest"
}

stall_with_one_frozen() {
    local stall
    signal STOP disk1
    stall=$(sheaf_get large - | longest_stall)
    signal CONT disk1
    sample "$stall"
}

# Deletes what one server holds of the object "hurt": a quarter of its size.
lose_shards() {
    if [[ ! -e hurt-shards ]]; then
        shards_made_by sheaf_put large hurt | grep /disk1/ >hurt-shards
    fi
    xargs -d '\n' rm <hurt-shards
    sync -f .
    sleep 2.5 # until the manager no longer gives way to the latest transfer
}

repair_when_idle() {
    lose_shards
    timed sheaf-admin repair --wait
    if warming_up; then sheaf-admin scrub --wait; fi
}

get_during_repair() {
    lose_shards
    sheaf-admin -q repair
    eventually status_shows '.surveys == 0'
    timed sheaf_get large /dev/null
    status_shows '.chores > 0' || echo '  (a repair ended before its reader did: raise MIB)'
    sheaf-admin repair --wait
}

# put_tree SYSTEM
put_tree() {
    empty "$1"
    timed "$1_put_tree" tree
    make_room
    "$1_get_tree" copy
    diff -r tree copy/tree
    rm -r copy
}

# get_tree SYSTEM: after put_tree.
get_tree() {
    make_room
    timed "$1_get_tree" copy
    diff -r tree copy/tree
    rm -r copy
}

make_room() {
    mkdir copy
    sync -f .
}

# Cases

case_get() {
    use sheaf xrootd_tls xrootd_plain iperf3
    make_large
    heading "get: $((size >> 20)) MiB, warm, into /dev/null"
    enter sheaf 'Sheaf parity:4+2' get_file sheaf large
    enter tls 'XRootD with TLS' get_file xrootd_tls large
    enter plain 'XRootD without encryption' get_file xrootd_plain large
    enter limit 'one iperf3 stream' one_stream
    race MB/s "$size"
    target sheaf '>=' 1.5 tls
    target sheaf '>=' 2.2 tls
    target sheaf '>' 1 plain
    target sheaf '>=' 0.91 limit
}

traced_get() {
    rm -f trace
    SHEAF_TRACE=trace timed sheaf_get large /dev/null
    grep -q ^decrypted trace
}

case_tracing() {
    use sheaf
    make_large
    heading "tracing: get of $((size >> 20)) MiB, warm"
    enter plain 'without' get_file sheaf large
    enter traced 'with SHEAF_TRACE' traced_get
    rounds=$((25 * rounds)) race MB/s "$size"
    target traced '>' 0.97 plain
}

case_put() {
    use sheaf stripe gridftp local
    make_large
    heading "put: $((size >> 20)) MiB, until it is on disk"
    enter parity 'Sheaf parity:4+2' put_file sheaf large
    enter stripe 'Sheaf stripe' put_file stripe large
    enter gridftp 'encrypted GridFTP and sync' put_file gridftp large
    enter limit 'dd conv=fsync' put_file local large
    race MB/s "$size"
    target parity '>=' 1.0 gridftp
    target stripe '>=' 1.4 gridftp
}

# A real archive of the machine's own files, cut to the size.
make_archive() {
    { tar -cf - -C / usr 2>/dev/null || true; } | head -c "$size" >archive.tar
    holds "$(stat -c %s archive.tar) == $size"
}

# put_anew [OPTION]...: into a new data set, where nothing can be found stored.
put_anew() {
    local set
    set=$(new_set parity:4+2 "$@")
    timed client sheaf put archive.tar "$set/a"
    sheaf -q rm -r "$set"
    sheaf-admin -q gc --wait >/dev/null
}

case_fixed() {
    local set empty first second edited
    use sheaf
    make_archive
    heading "fixed: put of $((size >> 20)) MiB of an archive of /usr"
    enter fixed 'into a fixed set' put_anew --fixed
    enter plain 'into a plain one' put_anew
    race MB/s "$size"
    target fixed '>=' 0.5 plain
    target_memory fixed 96

    set=$(new_set parity:4+2 --fixed) empty=$(stored_bytes)
    { head -c 5000 archive.tar && openssl rand 1024 && tail -c +5001 archive.tar; } >edited.tar
    sheaf put archive.tar "$set/first" && first=$(stored_bytes)
    sheaf put archive.tar "$set/second" && second=$(stored_bytes)
    sheaf put edited.tar "$set/edited" && edited=$(stored_bytes)
    second="100 * ($second - $first) / ($first - $empty)" edited="100 * ($edited - $first) / ($first - $empty)"
    verdict "$second < 1" "a second copy adds $(calculate %.3f "$second")% (target < 1)"
    verdict "$edited < 3" "one with 1 KiB inserted adds $(calculate %.3f "$edited")% (target < 3)"
    sheaf rm "$set/first"
    sheaf-admin -q gc --wait >/dev/null
    reads_back "$set/second" archive.tar
    sheaf rm "$set/second"
    sheaf-admin -q gc --wait >/dev/null
    reads_back "$set/edited" edited.tar
    sheaf -q rm -r "$set"
    rm archive.tar edited.tar
}

case_degraded() {
    use sheaf
    make_large
    heading "degraded: get of $((size >> 20)) MiB from parity:4+2"
    enter healthy 'all six servers' get_file sheaf large
    enter dead 'two servers dead' get_with_two_dead
    enter frozen 'one server frozen' get_with_one_frozen
    race MB/s "$size"
    target dead '>=' 0.75 healthy
    target frozen '>=' 0.7 healthy

    heading "degraded: the longest wait for the next MiB of that get, through a pipe"
    enter stall 'one server frozen' stall_with_one_frozen
    race ms
    verdict "${worst[stall]} <= 250" "longest stall of any round: ${worst[stall]} ms (target <= 250)"
}

case_repair() {
    use sheaf
    make_large
    heading "repair: get of $((size >> 20)) MiB, while another object of that size is repaired"
    enter alone 'no repair' get_file sheaf large
    enter beside 'during the repair' get_during_repair
    race MB/s "$size"
    target beside '>=' 0.7 alone

    heading "repair: one server's $((size >> 22)) MiB of it, rebuilt from four times as much"
    enter idle 'when idle, the whole command' repair_when_idle
    race MB/s $((size / 4))
    verdict "${figure[idle]} >= 200" "rebuilt: ${figure[idle]} MB/s (target >= 200), $(
        calculate %.2f "${figure[idle]} / ${figure[alone]}")x get"
    rm hurt-shards
}

case_small_files() {
    use sheaf xrootd_tls local
    make_tree
    heading "small_files: put -r of $files files of 4 KiB (only Sheaf's is durable)"
    enter sheaf 'Sheaf parity:4+2' put_tree sheaf
    enter tls 'XRootD with TLS, --parallel 4' put_tree xrootd_tls
    enter limit 'cp -r' put_tree local
    race files/s "$files"
    target sheaf '>=' 4 tls

    heading "small_files: get -r of the same"
    enter sheaf 'Sheaf parity:4+2' get_tree sheaf
    enter tls 'XRootD with TLS, --parallel 4' get_tree xrootd_tls
    enter limit 'cp -r' get_tree local
    race files/s "$files"
    # The lesser of the two is the target.
    if ((40 * figure[tls] <= 7 * figure[limit])); then
        target sheaf '>=' 4 tls
    else
        target sheaf '>=' 0.7 limit
    fi
}

case_latency() {
    use sheaf xrootd_tls
    random_file small 4096
    heading "latency: get of 4 KiB, the whole command"
    enter sheaf 'Sheaf parity:4+2' get_file sheaf small
    enter tls 'XRootD with TLS' get_file xrootd_tls small
    rounds=$((5 * rounds)) race ms
    target sheaf '<' 1 tls
}

put_once() {
    empty sheaf
    timed sheaf_put "$1" "$1"
    sheaf_get "$1" - | cmp - "$1"
}

get_once() {
    timed sheaf_get "$1" /dev/null
}

case_memory() {
    local file bytes
    use sheaf
    make_large
    cat large large large large large large large large large large >huge
    for file in large huge; do
        bytes=$(stat -c %s $file)
        heading "memory: the client with $((bytes >> 20)) MiB, in one round"
        enter put put put_once $file
        enter get get get_once $file
        first_round=1 rounds=1 race MB/s "$bytes"
        target_memory put 96
        target_memory get 96
    done
    rm huge
}

# time_checks KIND
time_checks() {
    local microseconds
    microseconds=$("$SHEAF_BUILD/tests/bench/checks" "$1")
    sample "$microseconds"
}

case_checks() {
    heading "checks: one request's token among 65,536 revocations, and one decision"
    enter gate 'token check' time_checks gate
    enter news 'the first after a revocation' time_checks gate-after-news
    enter decision 'decision over 1,000 conditions' time_checks decision
    race us 1000000
    target_time gate 1
    target_time news 1
    target_time decision 50
}

# The agreed rates below are far under what the machine can move, so that they are what binds.

case_reservation() {
    local verb least
    use sheaf
    use_tenant recorder parity:4+2 $((30 * (flow_seconds + 4)))
    use_tenant flood parity:4+2 30
    agree 'rate: "6MB/s"'
    heading "reservation: 18 of the 24 MB/s that parity:4+2 can carry, against 32 clients"
    for verb in get put; do
        flow flood $verb 32
        flow recorder $verb 1 --reserve 18MB/s
        watch_flows recorder flood
        least=$(least_rate recorder "$(overhead $verb)")
        verdict "$least >= 0.95 * 18" "$verb: $least MB/s in the worst second (target >= 17.1)"
        echo "            on average $(mean_rate recorder "$(overhead $verb)") MB/s," \
            "and the flood $(mean_rate flood "$(overhead $verb)")"
    done
    drop_tenants recorder flood
}

case_fairness() {
    local verb one many share
    use sheaf
    use_tenant one stripe $((25 * (flow_seconds + 4)))
    use_tenant many stripe 30
    agree 'rate: "6MB/s"'
    heading "fairness: two tenants, with 1 client and with 32, on six servers of 6 MB/s"
    for verb in get put; do
        flow many $verb 32
        flow one $verb 1
        watch_flows one many
        one=$(mean_rate one) many=$(mean_rate many)
        share=$(calculate %.1f "100 * $one / ($one + $many)")
        verdict "$share >= 45 && $share <= 55" \
            "$verb: $one and $many MB/s, so the one has $share% (target 45 to 55)"
    done
    drop_tenants one many
}

# under_ceiling TEXT MB/S
under_ceiling() {
    local verb
    for verb in get put; do
        flow capped $verb 1
        watch_flows capped
        target_ceiling "$1, $verb" capped "$2"
    done
}

case_ceilings() {
    use sheaf
    use_tenant capped stripe $((36 * (flow_seconds + 4)))
    heading "ceilings: one client, striped over six servers"
    agree 'rate: "5MB/s"'
    under_ceiling "each agreement's 5 MB/s" 30
    agree 'rate: "50MB/s", tenants: {capped: {rate: "4MB/s"}}'
    under_ceiling "the tenant's 4 MB/s on each" 24
    agree ''
    sheaf -q policy set capped/set - <<<'{"version": 1, "conditions": [{"effect": "require",
        "rights": ["read", "write"], "limits": {"rate": "20MB/s"}}]}'
    under_ceiling "the policy's 20 MB/s" 20
    drop_tenants capped
}
