# shellcheck shell=bash
# Timing by turns, medians and targets.
#
# A case calls `enter` for each entrant, then `race`, then `target`. An entrant is a command that
# prepares what it needs, runs its measured part under `timed`, and verifies the result.

first_round=0 rounds=${ROUNDS:-5} met=0 missed=0 entrants=() ticks_per_second=$(getconf CLK_TCK)
declare -A label command figure worst peak

# heading TEXT: begins a new race.
heading() {
    printf '\n%s\n' "$*"
    entrants=()
}

# enter NAME LABEL COMMAND...
enter() {
    entrants+=("$1")
    label[$1]=$2 command[$1]=${*:3}
}

# True in the round that is not measured: the time for checks that would disturb the others.
warming_up() {
    ((round == 0))
}

busy_ticks() {
    local user nice system irq softirq
    read -r _ user nice system _ _ irq softirq _ </proc/stat
    echo $((user + nice + system + irq + softirq))
}

# client COMMAND...: runs the program whose memory counts.
client() {
    command time -f %M -o peak-kib timeout 900 "$@" 2>>client.log
}

# timed COMMAND...
timed() {
    local ticks began ended
    echo 0 >peak-kib
    ticks=$(busy_ticks) began=${EPOCHREALTIME/./}
    "$@"
    ended=${EPOCHREALTIME/./}
    sample $((ended - began)) $(($(busy_ticks) - ticks)) "$(<peak-kib)"
}

# sample MICROSECONDS [TICKS KIB]: for an entrant that measures for itself.
sample() {
    warming_up || echo "$1 ${2:-0} ${3:-0}" >>"samples/$entrant"
}

# calculate FORMAT EXPRESSION
calculate() {
    awk "BEGIN { printf \"$1\", ($2) }"
}

# spread ENTRANT COLUMN: prints the least, the median and the greatest.
spread() {
    cut -d' ' -f"$2" "samples/$1" | sort -n | awk '{ v[NR] = $1 } END {
        printf "%.0f %.1f %.0f\n", v[1], (v[int((NR + 1) / 2)] + v[int(NR / 2) + 1]) / 2, v[NR] }'
}

# in_unit MICROSECONDS UNIT AMOUNT
in_unit() {
    case $2 in
    MB/s) calculate %.0f "$3 / $1" ;;
    files/s | writes/s) calculate %.0f "$3 * 1e6 / $1" ;;
    ms) calculate %.1f "$1 / 1000" ;;
    us) calculate %.2f "$1 / $3" ;;
    esac
}

# summarise ENTRANT UNIT AMOUNT
summarise() {
    local least median most ticks kib
    read -r least median most < <(spread "$1" 1)
    read -r _ ticks _ < <(spread "$1" 2)
    read -r _ _ kib < <(spread "$1" 3)
    figure[$1]=$(in_unit "$median" "$2" "$3") worst[$1]=$(in_unit "$most" "$2" "$3")
    peak[$1]=$(calculate %.1f "$kib / 1024")

    printf '  %-34s %8s %-7s %-18s' "${label[$1]}" "${figure[$1]}" "$2" \
        "(${worst[$1]} to $(in_unit "$least" "$2" "$3"))"
    [[ $2 != MB/s ]] || calculate '%6.2f CPU s/GiB' "$ticks / $ticks_per_second * 2 ^ 30 / $3"
    ((kib == 0)) || printf ' %7s MiB' "${peak[$1]}"
    echo
}

# race MB/s BYTES | files/s FILES | ms | us REPEATS
race() {
    local round entrant words
    rm -rf samples
    mkdir samples
    for ((round = first_round; round <= rounds; round++)); do
        for entrant in "${entrants[@]}"; do
            read -ra words <<<"${command[$entrant]}"
            "${words[@]}"
        done
    done
    for entrant in "${entrants[@]}"; do
        summarise "$entrant" "$1" "${2:-1}"
    done
}

# verdict CONDITION TEXT
verdict() {
    if [[ $(calculate %d "$1") == 1 ]]; then
        met=$((met + 1))
        echo "    met     $2"
    else
        missed=$((missed + 1))
        echo "    MISSED  $2"
    fi
}

# target ENTRANT OPERATOR FACTOR OTHER: compares two figures of the latest race.
target() {
    local ratio="${figure[$1]} / ${figure[$4]}"
    verdict "$ratio $2 $3" "${label[$1]}: $(calculate %.2f "$ratio")x ${label[$4]} (target $2 $3)"
}

# target_memory ENTRANT MIB
target_memory() {
    verdict "${peak[$1]} < $2" "${label[$1]}: peak of ${peak[$1]} MiB (target < $2)"
}

# target_time ENTRANT MICROSECONDS
target_time() {
    verdict "${figure[$1]} < $2" "${label[$1]}: ${figure[$1]} us (target < $2)"
}
