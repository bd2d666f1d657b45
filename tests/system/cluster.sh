# shellcheck shell=bash
# The harness, with a cluster of the real daemons, and ways to harm it from outside.
#
# The cases of a file share one cluster of six disk servers, which is mended between them; a case
# that changes it for good calls `own_cluster`. Either way $cluster is its directory, the tools act
# as user:owner, and $here is a name in demo/files that no other case uses.

# shellcheck source=tests/harness.sh
source "$(dirname "${BASH_SOURCE[0]}")/../harness.sh"

# shellcheck disable=SC2034 # for the tests
here=demo/files/${SHEAF_CASE:-} layouts=(stripe copies:2 parity:4+2) header=4096

# Clusters

use_cluster() {
    cluster=$1
    export SHEAF_CONFIG=$1/client.json XDG_CONFIG_HOME=$1.home
}
[[ -z ${SHEAF_WORK:-} ]] || use_cluster "$SHEAF_WORK/cluster"

# cluster_up [OPTION]...: starts whichever daemons are not running. With SHEAF_POSTGRES, which
# postgres.sh sets, a new cluster keeps its catalog there.
cluster_up() {
    [[ -z ${SHEAF_POSTGRES:-} || -e $cluster/manager ]] || set -- --catalog "$(new_database)" "$@"
    "${starter:-sheaf-admin}" -q local up "$cluster" "$@" >/dev/null
}

# For a file that tests the daemons: they stay as they are, and the tools are optimised.
optimised_tools() {
    optimised
    starter=$SHEAF_BUILD/bin/sheaf-admin
}

# Prints its URL.
new_database() {
    local name=d$SRANDOM
    psql -Xq "$SHEAF_POSTGRES/postgres" -c "CREATE DATABASE $name"
    echo "$SHEAF_POSTGRES/$name"
}

# catalog SQL: only while the manager is stopped may it change anything.
catalog() {
    local url options=()
    url=$(sed -n 's/.*"catalog": "\([^"]*\)".*/\1/p' "$cluster/manager/config.json")
    if [[ $url ]]; then
        psql -XqAt -v ON_ERROR_STOP=1 "$url" -c "$1"
    else
        [[ $1 != SELECT* ]] || options=(-readonly)
        sqlite3 "${options[@]}" -cmd '.timeout 5000' "$cluster/manager/state/catalog.sqlite" "$1"
    fi
}

# catalog_hex COLUMN TABLE: of any one row.
catalog_hex() {
    local column="lower(hex($1))"
    [[ -z ${SHEAF_POSTGRES:-} ]] || column="encode($1, 'hex')"
    catalog "SELECT $column FROM $2 LIMIT 1"
}

# catalog_has TABLE [CONDITION]
catalog_has() {
    [[ $(catalog "SELECT 1 FROM $1 WHERE ${2:-1 = 1} LIMIT 1") ]]
}

# own_cluster [OPTION]...
own_cluster() {
    use_cluster "$PWD/cluster"
    cluster_up "$@"
}

# pid_of DAEMON: fails unless it runs. A pid file can outlive its process, so check whose it is.
pid_of() {
    local pid words
    read -r pid <"$cluster/$1/pid" && mapfile -d '' words <"/proc/$pid/cmdline" &&
        [[ ${words[*]} == *"$cluster/$1/"* ]] && echo "$pid"
} 2>/dev/null

# has_ended PID: its last thread is gone, and so are its locks and ports.
has_ended() {
    ! grep -qsE '^State:\s+[^ZX[:space:]]' "/proc/$1"/task/*/status
}

daemons() {
    local config
    for config in "$cluster"/*/config.json; do
        [[ $config =~ ([^/]+)/config.json$ && -e $config ]] || continue
        echo "${BASH_REMATCH[1]}"
    done
}

# signal SIGNAL DAEMON...: for KILL and TERM, returns when they have ended.
signal() {
    local daemon pid
    touch "$cluster.disturbed"
    for daemon in "${@:2}"; do
        pid=$(pid_of "$daemon") || fail "$daemon is not running" || return
        kill -s "$1" "$pid"
        [[ $1 != KILL && $1 != TERM ]] || eventually has_ended "$pid"
    done
}

signal_the_living() {
    local daemon pid
    for daemon in $(daemons); do
        if pid=$(pid_of "$daemon"); then kill -s "$1" "$pid"; fi
    done
}

# Stops the cluster whatever its state. Leaks are reported only now, as the daemons exit.
cluster_down() {
    local status=0
    [[ $(daemons) ]] || return 0
    signal_the_living CONT
    timeout 60 sheaf-admin -q local down "$cluster" || status=1
    ((status == 0)) || tail -n 3 "$cluster"/*/log
    signal_the_living KILL
    no_sanitizer_report "$cluster"/*/log && return "$status"
}

# configure DAEMON JQ-FILTER: edits its config.json.
configure() {
    jq "$2" "$cluster/$1/config.json" >"$cluster.edited"
    cat "$cluster.edited" >"$cluster/$1/config.json"
}

# restart_with DISK SOURCE [FLAG]...: with that file preloaded.
restart_with() {
    cc -shared -fPIC "${@:3}" -o "$1.so" "$top/tests/system/$2"
    signal TERM "$1"
    ASAN_OPTIONS+=:verify_asan_link_order=0 LD_PRELOAD=$PWD/$1.so cluster_up
}

# port_of DAEMON
port_of() {
    jq -r '.listen | sub(".*:"; "")' "$cluster/$1/config.json"
}

# Data

# random_file FILE SIZE
random_file() {
    if (($2 == 0)); then : >"$1"; else openssl rand -out "$1" "$2"; fi
}

# new_set LAYOUT [OPTION]...: prints the name of a new data set.
new_set() {
    local name=demo/set-$SRANDOM
    sheaf -q create "$name" --layout "$@" >/dev/null
    echo "$name"
}

# new_user NAME: leaves the key in NAME.key, for `as NAME`.
new_user() {
    sheaf-admin -q user add "$1" "$(sheaf -q keygen "$1.key")"
}

# as USER VERB...
as() {
    sheaf --identity "$1.key" "${@:2}"
}

# reads_back OBJ FILE
reads_back() {
    sheaf get "$1" - | cmp - "$2"
}

# range_reads_back OBJ FILE OFFSET LENGTH
range_reads_back() {
    sheaf get --offset "$3" --length "$4" "$1" - |
        cmp - <(dd if="$2" bs=1M iflag=skip_bytes,count_bytes skip="$3" count="$4" status=none)
}

# same_tree A B: in contents, names, types, modes, times and the targets of links.
same_tree() {
    diff -r --no-dereference "$1" "$2"
    diff -a <(describe_tree "$1") <(describe_tree "$2")
}

describe_tree() {
    find "$1" -mindepth 1 -printf '%P %y %m %T@ %l\0' | sort -z | tr '\0' '\n'
}

# field NAME VERB...: that field of each line of `sheaf --json VERB...`.
field() {
    sheaf --json "${@:2}" | jq -r ".$1"
}

shards() {
    find "$cluster"/disk*/data* -type f -regex '.*/[^/.]+\.[0-9]+' | sort
}

# On the disk servers, once all that is dead has gone.
stored_bytes() {
    sheaf-admin -q gc --wait >/dev/null
    shards | xargs -r stat -c %s | awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}

# shards_made_by COMMAND...
shards_made_by() {
    local before
    before=$(shards)
    "$@" >&2
    comm -13 <(echo "$before") <(shards)
}

# flip_bit FILE OFFSET
flip_bit() {
    local byte
    byte=$(od -An -tu1 -j "$2" -N1 "$1")
    printf %b "\\0$(printf %o $((byte ^ 1)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# Health

# status_shows JQ-CONDITION
status_shows() {
    sheaf-admin --json status | jq -e "$1" >/dev/null
}

# All that can be done has been: what is stuck does not count.
mender_is_idle() {
    status_shows '.chores + .surveys == 0'
}

# The harness's hooks

# unmount_all_below DIR
unmount_all_below() {
    local point
    while read -r _ point _; do
        [[ $point != "$1"/* ]] || fusermount3 -uz "$point"
    done <<<"$(</proc/self/mounts)"
}

before_all() {
    use_cluster "$work/cluster"
    cluster_up
}

after_each() {
    local status=0 daemon
    unmount_all_below "$1"
    (use_cluster "$1/cluster" && cluster_down) || status=1

    if [[ -e $cluster.disturbed ]]; then
        signal_the_living CONT
    else
        for daemon in $(daemons); do
            pid_of "$daemon" >/dev/null && continue
            echo "$daemon died by itself:"
            tail -n 30 "$cluster/$daemon/log"
            touch "$cluster.disturbed"
            status=1
        done
    fi
    [[ ! -e $cluster.disturbed ]] || { rm "$cluster.disturbed" && cluster_up; } || status=1
    return "$status"
}

clusters_down() {
    local dir status=0
    for dir in "$work"/*/cluster "$work/cluster"; do
        (use_cluster "$dir" && cluster_down) || status=1
    done
    return "$status"
}

after_all() {
    clusters_down
}
