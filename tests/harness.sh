# shellcheck shell=bash
# Runs the cases of a shell test, and reports them in TAP.
#
# A test sources this file, defines functions named test_WHAT_MUST_HOLD and ends with
# `run_tests "$@"`. Each case runs in a new process and an empty directory, and fails at its first
# failing command. Arguments choose cases by a part of their name.
#
#   SHEAF_BUILD  the build tree or prefix to test (default: this directory, or build/sanitized)
#   SHEAF_KEEP   if set, the files of the run are kept

set -Eeuo pipefail
shopt -s inherit_errexit

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
self=$(realpath "$0")
case_seconds=180

if [[ -z ${SHEAF_BUILD:-} ]]; then
    [[ -x bin/sheaf ]] && SHEAF_BUILD=$PWD || SHEAF_BUILD=$top/build/sanitized
fi
SHEAF_BUILD=$(realpath -m "$SHEAF_BUILD")
export SHEAF_BUILD LC_ALL=C PATH=$SHEAF_BUILD/bin:$PATH
unset SHEAF_CONFIG SHEAF_IDENTITY SHEAF_PASSPHRASE_FILE

# A sanitizer's exit status must not pass for one of the tools' own.
export ASAN_OPTIONS=exitcode=99:detect_leaks=1 UBSAN_OPTIONS=exitcode=99:print_stacktrace=1
export TSAN_OPTIONS=exitcode=99:second_deadlock_stack=1

readonly KiB=1024 MiB=$((1 << 20)) GiB=$((1 << 30))
export KiB MiB GiB

# Assertions

fail() {
    echo "$*" >&2
    return 1
}

# equal ACTUAL EXPECTED
equal() {
    [[ $1 == "$2" ]] || fail "expected \"$2\", got \"$1\""
}

# holds ARITHMETIC: expand the variables in it, so that a failure shows their values.
holds() {
    (($1)) || fail "does not hold: $1"
}

# exits CODES COMMAND...: CODES is one status, or several as "6|7". A failure must say why.
exits() {
    local status=0
    "${@:2}" 2>"$work/said" || status=$?
    cat "$work/said" >&2
    [[ $status =~ ^($1)$ ]] || fail "expected exit $1, got $status: ${*:2}"
    [[ $status == 0 || $status == 130 || -s $work/said ]] || fail "failed silently: ${*:2}"
}

# said TEXT: the command of the latest `exits` wrote TEXT to standard error.
said() {
    grep -qiF -- "$1" "$work/said" || fail "the message lacks \"$1\""
}

# ends_with CODES PID: as `exits`, for a background job.
ends_with() {
    local status=0
    wait "$2" || status=$?
    [[ $status =~ ^($1)$ ]] || fail "expected exit $1 from the background job, got $status"
}

# never COMMAND...: the command answers no. `set -e` would overlook a plain `! COMMAND`.
never() {
    local status=0
    "$@" || status=$?
    ((status == 1)) || fail "expected exit 1, got $status: $*"
}

# eventually COMMAND...: the command succeeds within half a minute. A costly command is tried less
# often, or it would take the processor from what it waits for.
eventually() {
    local deadline=$((SECONDS + 30)) began pause
    until began=${EPOCHREALTIME/./} && "$@"; do
        ((SECONDS < deadline)) || fail "gave up waiting for: $*" || return
        pause=$((2 * (${EPOCHREALTIME/./} - began) / 1000))
        sleep "$((pause < 50 ? 50 : pause > 500 ? 500 : pause))e-3"
    done
}

# skip REASON: ends a case that this machine cannot run.
skip() {
    echo "$*" >"$work/skipped"
    exit 0
}

# For a costly case whose code meets the sanitizers in another: under tests/check, the programs
# that it starts from here on are those of the trial release.
optimised() {
    unset starter
    PATH=${SHEAF_OPTIMISED:+$SHEAF_OPTIMISED/bin:}$PATH
}

# no_sanitizer_report FILE...
no_sanitizer_report() {
    never grep -aE -A40 '(ERROR|WARNING): [A-Za-z]+Sanitizer|: runtime error: ' "$@"
}

# The runner. A library can redefine these three, which run outside the cases' processes.

before_all() { :; }
after_each() { :; }
after_all() { :; }

show_failure() {
    local frame
    for ((frame = 1; frame < ${#FUNCNAME[@]}; frame++)); do
        echo "  at ${BASH_SOURCE[frame]#"$top"/}:${BASH_LINENO[frame - 1]}" >&2
        [[ ${FUNCNAME[frame]} != test_* ]] || break
    done
}

# report NAME STATUS: prints one result, and the log if it failed. Sanitizers overrule STATUS.
report() {
    local reports directive=
    count=$((count + 1))
    [[ ! -e $work/skipped ]] || { directive=" # SKIP $(<"$work/skipped")" && rm "$work/skipped"; }
    if reports=$(no_sanitizer_report "$work/log" 2>&1) && (($2 == 0)); then
        echo "ok $count - ${1//_/ }$directive"
    else
        echo "not ok $count - ${1//_/ }"
        if [[ $reports ]]; then echo "$reports"; else tail -n 40 "$work/log"; fi | sed 's/^/# /'
        failures=$((failures + 1))
    fi
}

# timeout(1) gives the case a process group, so whatever the case leaves running can be ended.
run_case() {
    local status=0 began=$SECONDS
    mkdir "$work/$1"
    SHEAF_CASE=$1 SHEAF_WORK=$work timeout -k 5 "$case_seconds" "$self" &>"$work/log" </dev/null &
    group=$!
    wait "$group" || status=$?
    kill -KILL -- "-$group" 2>/dev/null || true
    group=
    ((status != 124)) || echo "stopped after $case_seconds seconds" >>"$work/log"

    after_each "$work/$1" &>>"$work/log" || status=1
    report "$1" "$status"
    ((SECONDS - began < 5)) || echo "# $((SECONDS - began)) s"
    discard "$work/$1"
}

discard() {
    [[ -z ${SHEAF_KEEP:-} ]] || return 0
    chmod -R u+rwx "$1"
    rm -rf "$1"
}

clean_up() {
    [[ -z $group ]] || kill -KILL -- "-$group" 2>/dev/null || true
    after_all &>"$work/log" || report the_end_is_clean 1
    echo "1..$count"
    discard "$work"
    [[ -z ${SHEAF_KEEP:-} ]] || echo "# kept $work"
    exit $((failures > 0 || $1 != 0))
}

run_tests() {
    local name names
    if [[ ${SHEAF_CASE:-} ]]; then
        name=$SHEAF_CASE work=$SHEAF_WORK
        unset SHEAF_CASE SHEAF_WORK
        cd "$work/$name"
        trap show_failure ERR
        "test_$name"
        exit
    fi

    names=$(sed -n 's/^test_\(\w*\)() {$/\1/p' "$self" | grep -F "$(printf '%s\n' "$@")") ||
        fail "no case of $0 matches: $*"
    work=$(realpath "$(mktemp -d)") count=0 failures=0 group=
    export XDG_STATE_HOME=$work/state
    trap 'clean_up $?' EXIT
    trap 'exit 130' INT TERM HUP
    before_all
    for name in $names; do
        run_case "$name"
    done
}
