#!/usr/bin/env bash
# A cluster that is set up by hand: its keys, its addresses, and what its daemons refuse.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

# The shared cluster only holds two ports for us, which are thus free on other loopback addresses.
before_all() {
    use_cluster "$work/cluster"
    cluster_up --disks 1
}

# found MANAGER-HOST DISK-HOST: writes the files of a manager and a disk server, and starts neither.
found() {
    manager=$1:$(port_of manager) disk=$2:$(port_of disk1)
    export SHEAF_CONFIG=$PWD/client.json
    jq -n --arg at "$manager" '{version: 1, listen: $at, state: "state"}' >manager.json
    manager_key=$(sheaf-managerd -f manager.json --init --admin ada \
        --admin-key "$(sheaf keygen identity)" --recovery-key recovery.key)
    jq -n --arg key "$manager_key" '{version: 1, agreements: [{manager: $key}]}' >agreement.json
    jq -n --arg at "$disk" --arg manager "$manager" --arg key "$manager_key" \
        '{version: 1, listen: $at, key: "disk.key", agreement: "agreement.json", data: ["data"],
          managers: [{address: $manager, key: $key}]}' >disk.json
    disk_key=$(sheaf-diskd -f disk.json --init)
}

# edit FILE JQ-FILTER
edit() {
    jq "$2" "$1" >edited
    mv edited "$1"
}

start() {
    sheaf-managerd -f manager.json &
    sheaf-diskd -f disk.json 2>disk.log &
    eventually sheaf -q connect "$manager" "$manager_key"
}

enrol() {
    sheaf-admin disk add first "$disk_key"
    eventually status_shows '.disks[0].state == "up"'
    sheaf-admin tenant add home
    sheaf create home/notes
}

stores() {
    sheaf put - home/notes/hello <<<hello
    equal "$(sheaf get home/notes/hello -)" hello
}

stop() {
    local pid
    for pid in $(jobs -p); do
        kill "$pid"
        ends_with 0 "$pid"
    done
    no_sanitizer_report disk.log
}

files() {
    find state data disk.key recovery.key -type f -exec sha256sum {} + | sort
}

test_a_disk_server_counts_only_once_its_key_is_enrolled() {
    found 127.0.0.2 127.0.0.3
    start
    eventually grep -q 'sheaf-admin disk add' disk.log
    status_shows '.disks == []'
    enrol
    stores
    stop
}

test_a_cluster_works_over_ipv6() {
    grep -qs '^0\{31\}1 ' /proc/net/if_inet6 || skip 'this host has no IPv6 loopback address'
    found '[::1]' '[::1]'
    start
    enrol
    stores
    status_shows ".disks[0].address == \"$disk\""
    stop
}

# The name is looked up by the disk server and by the manager's scrub, each inside its sandbox.
test_daemons_find_each_other_by_name() {
    own_cluster --disks 1
    signal TERM manager disk1
    found localhost localhost
    start
    enrol
    stores
    sheaf-admin scrub --wait
    status_shows '.health == "ok"'
    stop
}

test_clients_are_sent_to_the_advertised_address() {
    found 127.0.0.2 127.0.0.3
    edit disk.json '.advertise = (.listen | sub("127.0.0.3"; "127.0.0.4"))'
    start
    enrol
    status_shows '.disks[0].address | startswith("127.0.0.4:")'
    exits 6 sheaf put - home/notes/hello <<<hello
    stop
}

test_no_address_is_listened_on_by_default_and_no_wildcard_advertised() {
    local wildcard
    found 127.0.0.2 127.0.0.3
    for wildcard in 0.0.0.0 '[::]'; do
        edit disk.json ".listen = \"$wildcard:7401\""
        exits 2 sheaf-diskd -n -f disk.json
        said advertise
    done
    edit disk.json 'del(.listen)'
    exits 2 sheaf-diskd -n -f disk.json
    said listen
    edit manager.json 'del(.listen)'
    exits 2 sheaf-managerd -n -f manager.json
    said listen
}

test_init_replaces_nothing() {
    found 127.0.0.2 127.0.0.3
    files >before
    equal "$(sheaf-diskd -f disk.json --init)" "$disk_key"
    exits 8 sheaf-managerd -f manager.json --init --admin eve --admin-key "$disk_key" \
        --recovery-key other.key
    said 'holds a cluster'
    edit manager.json '.state = "other"'
    exits 8 sheaf-managerd -f manager.json --init --admin eve --admin-key "$disk_key" \
        --recovery-key recovery.key
    files | diff before -
    equal "$(find other* -type f)" ''
}

test_a_port_in_use_is_refused_and_changes_nothing() {
    found 127.0.0.1 127.0.0.1
    files >before
    exits 8 timeout 20 sheaf-managerd -f manager.json
    said "cannot listen on $manager"
    exits 8 timeout 20 sheaf-diskd -f disk.json
    said "cannot listen on $disk"
    files | diff before -
}

test_a_directory_in_use_is_refused_also_on_another_port() {
    found 127.0.0.2 127.0.0.3
    start
    enrol
    edit manager.json '.listen |= sub("127.0.0.2"; "127.0.0.4")'
    edit disk.json '.listen |= sub("127.0.0.3"; "127.0.0.4")'
    exits 8 timeout 20 sheaf-managerd -f manager.json
    said 'state is in use'
    exits 8 timeout 20 sheaf-diskd -f disk.json
    said 'data is in use'
    stores
    stop
}

run_tests "$@"
