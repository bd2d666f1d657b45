# shellcheck shell=bash
# For tests and benchmarks that play the disk owners: changing agreements while the cluster runs.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

# disk_status DISK JQ-FILTER: applies it to what the manager says of that server.
disk_status() {
    sheaf-admin --json status | jq -r --arg name "$1" ".disks[] | select(.name == \$name) | $2"
}

disk_shows() {
    [[ $(disk_status "$@") == true ]]
}

# amend JQ-FILTER [DISK]...: edits agreements, by default all, and returns when they are in force.
# A label that changes every time shows when that is.
amend() {
    local filter=$1 edition=$SRANDOM disk disks=("${@:2}")
    ((${#disks[@]} > 0)) || mapfile -t disks < <(daemons | grep ^disk)
    for disk in "${disks[@]}"; do
        jq "$filter | .labels.edition = \"$edition\"" "$cluster/$disk/agreement.json" >amended
        cat amended >"$cluster/$disk/agreement.json"
        kill -HUP "$(pid_of "$disk")"
    done
    for disk in "${disks[@]}"; do
        eventually disk_shows "$disk" "any(.labels[]; .value == \"$edition\")"
    done
}

# agree TERMS [DISK]...: the manager's terms are these keys, in jq's notation, and no others.
agree() {
    amend ".agreements[0] |= {manager, $1}" "${@:2}"
}

# new_tenant NAME LAYOUT [OPTION]...: with the data set NAME/set.
new_tenant() {
    sheaf-admin -q tenant add "$1" --owner user:owner "${@:3}"
    sheaf -q create "$1/set" --layout "$2"
}

# bytes_held TENANT: in all servers' files, with drafts.
bytes_held() {
    { find "$cluster"/disk*/data -path "*/$1/*" -type f -printf '%s\n' 2>/dev/null || true; } |
        awk '{ sum += $1 } END { printf "%.0f\n", sum }'
}
