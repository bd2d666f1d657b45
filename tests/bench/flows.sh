# shellcheck shell=bash
# Transfers that compete, and how much each moves second by second.
#
# A flow is some clients of one tenant that all get or all put. Their work outlasts the measurement.

flow_seconds=${WATCH:-6} flow_warm_up=2
declare -A flow_pids flow_verb

# use_tenant NAME LAYOUT MIB: NAME/set/data holds that much, and so does the file NAME.data.
use_tenant() {
    new_tenant "$1" "$2"
    random_file "$1.data" $(($3 << 20))
    sheaf -q put "$1.data" "$1/set/data"
}

drop_tenants() {
    local tenant
    agree ''
    for tenant; do
        sheaf -q rm -r "$tenant/set"
        rm "$tenant.data"
    done
}

# flow TENANT get|put CLIENTS [OPTION]...
flow() {
    local i
    flow_verb[$1]=$2
    for ((i = 0; i < $3; i++)); do
        case $2 in
        get) sheaf get "${@:4}" "$1/set/data" - >"$1.$i.got" & ;;
        put) sheaf put "${@:4}" "$1.data" "$1/set/$i" & ;;
        esac
        flow_pids[$1]+=" $!"
    done 2>>client.log
}

# moved TENANT: what a lone reader has been handed; what a crowd has received, since each of them
# is always in the middle of a band; what writers have got onto the disks, with parity.
moved() {
    if [[ ${flow_verb[$1]} == put ]]; then
        bytes_held "$1"
    elif [[ ! -e $1.1.got ]]; then
        stat -c %s "$1.0.got"
    else
        ss -HOtinp | awk -v pids="${flow_pids[$1]} " '
            match($0, /pid=[0-9]+/) && index(pids, " " substr($0, RSTART + 4, RLENGTH - 4) " ") &&
            match($0, /bytes_received:[0-9]+/) { sum += substr($0, RSTART + 15, RLENGTH - 15) }
            END { printf "%.0f\n", sum }'
    fi
}

# watch_flows TENANT...: leaves lines of microseconds and bytes in TENANT.moved, and ends all flows.
watch_flows() {
    local second tenant bytes pids
    sleep "$flow_warm_up"
    rm -f ./*.moved
    for ((second = 0; second <= flow_seconds; second++)); do
        sleep 1 &
        for tenant; do
            bytes=$(moved "$tenant")
            echo "${EPOCHREALTIME/./} $bytes" >>"$tenant.moved"
        done
        wait $!
    done
    read -ra pids <<<"${flow_pids[*]}"
    kill -TERM "${pids[@]}" || fail "a transfer ended before the measurement did"
    wait "${pids[@]}" || true
    flow_pids=()
    rm -f ./*.got
}

# mean_rate TENANT [BYTES-PER-BYTE]: in MB/s of the tenant's own data.
mean_rate() {
    awk "NR == 1 { t = \$1; b = \$2 } END { printf \"%.2f\", (\$2 - b) / (\$1 - t) / ${2:-1} }" \
        "$1.moved"
}

# least_rate TENANT [BYTES-PER-BYTE]: the same, in its worst second.
least_rate() {
    awk "NR > 1 { printf \"%.2f\n\", (\$2 - b) / (\$1 - t) / ${2:-1} } { t = \$1; b = \$2 }" \
        "$1.moved" | sort -n | sed -n 1p
}

# overhead get|put: the bytes that `moved` counts for each byte of data in parity:4+2.
overhead() {
    if [[ $1 == put ]]; then echo 1.5; else echo 1; fi
}

# target_ceiling TEXT TENANT MB/S
target_ceiling() {
    local rate
    rate=$(mean_rate "$2")
    verdict "$rate >= 0.95 * $3 && $rate <= 1.05 * $3" "$1: $rate MB/s (target $3, within 5%)"
}
