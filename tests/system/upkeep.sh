# shellcheck shell=bash
# What the tests of repair, moves and resuming share.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

# store LAYOUT SIZE [OPTION]...: sets $set, $name to a copy of ./data in it, and $lanes to that
# copy's shards in order of lane. Each shard is also kept in ./sound, under its own name.
store() {
    set=$(new_set "$1" "${@:3}")
    name=$set/data
    random_file data "$2"
    shards_made_by sheaf put data "$name" | awk -F. '{ print $NF, $0 }' | sort -n >lanes
    mapfile -t lanes < <(cut -d' ' -f2- lanes)
    mkdir -p sound
    cp "${lanes[@]}" sound
    eventually mender_is_idle
}

# server_of SHARD
server_of() {
    local path=${1#"$cluster"/}
    echo "${path%%/*}"
}

# copies_of SHARD: wherever they lie now.
copies_of() {
    find "$cluster"/disk*/data* -name "${1##*/}"
}

# Each of $lanes exists once, anywhere, with the bytes that it was written with.
all_is_restored() {
    local lane
    for lane in "${lanes[@]}"; do
        cmp -s "$(copies_of "$lane")" "sound/${lane##*/}" || return
    done
}

is_healthy() {
    status_shows '.health == "ok" and .chores + .surveys + .deletions == 0'
}

# disk_shows NAME JQ-CONDITION
disk_shows() {
    status_shows ".disks[] | select(.name == \"$1\") | $2"
}

# shards_on NAME: how many files it has.
shards_on() {
    shards | grep -c "^$cluster/$1/" || true
}

# restart DAEMON...: after a crash.
restart() {
    signal KILL "$@"
    cluster_up
}

# limit_rate RATE|none: of every disk server, so that a test can act in the middle of some work.
limit_rate() {
    local disk change=".agreements[0].rate = \"$1\""
    [[ $1 != none ]] || change='del(.agreements[0].rate)'
    for disk in $(daemons | grep ^disk); do
        jq "$change" "$cluster/$disk/agreement.json" >agreement
        cat agreement >"$cluster/$disk/agreement.json"
        signal HUP "$disk"
    done
}
