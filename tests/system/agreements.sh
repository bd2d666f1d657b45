#!/usr/bin/env bash
# A disk owner says whose data, how much and until when, and can see what is stored.

# shellcheck source=tests/system/terms.sh
source "$(dirname "$0")/terms.sh"
optimised_tools

before_all() {
    use_cluster "$work/cluster"
    cluster_up --disks 1
}

# usage TENANT FIELD: as the disk owner sees it, of the first manager. "null" is its total.
usage() {
    sheaf-diskd -f "$cluster/disk1/config.json" --usage --json |
        jq -rs --arg tenant "$1" "map(select(\"\(.tenant)\" == \$tenant))[0].$2"
}

# refused_unsent WORDS FILE OBJ: the manager's no, which the disk server never hears of.
refused_unsent() {
    exits 5 sheaf put "$2" "$3"
    said "disk server that can take"
    said "$1"
    exits 3 sheaf stat "$3"
}

test_a_capacity_refuses_early_and_leaves_data_readable_and_removable() {
    own_cluster --disks 1
    agree 'capacity: "1MiB"'
    random_file data $((600 * KiB))
    sheaf put data demo/files/first
    refused_unsent "agreement has" data demo/files/second
    exits 5 sheaf put - demo/files/second < <(cat data)

    agree 'capacity: 1'
    reads_back demo/files/first data
    sheaf rm demo/files/first
    sheaf-admin gc --wait
    agree 'capacity: "1MiB"'
    sheaf put data demo/files/second
}

test_each_tenant_has_its_allowance_or_none() {
    local tenant
    for tenant in small large uncovered; do new_tenant $tenant stripe; done
    agree 'tenants: {small: {capacity: "100KiB"}, large: {}}'
    random_file data $((60 * KiB))
    sheaf put data small/set/first
    refused_unsent "allowance for the tenant" data small/set/second
    refused_unsent uncovered data uncovered/set/first
    sheaf put data large/set/first
    sheaf put data large/set/second

    agree 'tenants: {small: {}}'
    reads_back large/set/first data
    sheaf rm large/set/first
}

test_an_ended_agreement_takes_nothing_new() {
    agree ''
    echo data >data
    shards_made_by sheaf put data "$here/old" >shard
    agree 'until: "2020-01-01"'
    refused_unsent "ended at 2020-01-01" data "$here/new"
    reads_back "$here/old" data
    sheaf rm "$here/old"
    sheaf-admin gc --wait
    [[ ! -e $(<shard) ]]
}

test_an_invalid_file_leaves_the_old_agreement_in_force() {
    agree 'capacity: 1'
    cp "$cluster/disk1/agreement.json" valid
    jq '.agreements[0].capacity = "plenty"' valid >"$cluster/disk1/agreement.json"
    signal HUP disk1
    eventually grep -q 'keeping the old .*agreement.json.*plenty' "$cluster/disk1/log"
    exits 5 sheaf put valid "$here"
    agree ''
    sheaf put valid "$here"
}

test_the_disk_owner_sees_use_by_tenant_without_the_manager() {
    own_cluster --disks 1
    new_tenant lab stripe
    agree 'capacity: "1GiB", tenants: {lab: {capacity: "1MiB"}, "*": {}}'
    sheaf put - lab/set/file <<<lab
    sheaf put - demo/files/file <<<demonstration
    signal TERM manager
    equal "$(usage lab used_bytes)" "$(bytes_held lab)"
    equal "$(usage lab capacity_bytes)" "$MiB"
    equal "$(usage null used_bytes)" $(($(bytes_held lab) + $(bytes_held demo)))
    sheaf-diskd -f "$cluster/disk1/config.json" --usage | grep -E ' lab .* of 1 ?MiB$'
}

# The file system is a small one that only the disk server sees.
test_a_full_disk_refuses_and_can_be_read_and_emptied() {
    unshare -rm true || skip 'user namespaces are refused'
    own_cluster --disks 1
    signal TERM disk1
    # shellcheck disable=SC2016 # for the inner shell
    unshare -rm sh -ec 'mount -t tmpfs -o size=1m small "$0/disk1/data"
        sheaf-admin -q local up "$0"' "$cluster"
    random_file data $((600 * KiB))
    sheaf put data demo/files/first
    exits 5 sheaf put data demo/files/second
    said disk1
    reads_back demo/files/first data
    sheaf rm demo/files/first
    sheaf-admin gc --wait
    sheaf put data demo/files/second
}

# visit HOST: the cluster's manager gets to use HOST's disk1 in place of its own.
visit() {
    local manager
    manager=$(jq -c '.managers[0]' "$cluster/disk1/config.json")
    signal TERM disk1
    sheaf-admin disk add lent "$(sheaf-diskd -f "$1/disk1/config.json" --init)"
    (
        use_cluster "$1"
        configure disk1 ".managers[1] = $manager"
        amend ".agreements[1] = {manager: $manager.key, capacity: \"1MiB\"}"
    )
    eventually disk_shows lent '.state == "up"'
}

test_a_manager_that_starts_empty_leaves_anothers_data_alone() {
    local host=$cluster
    agree ''
    random_file ours $((2 * MiB))
    sheaf put ours "$here"
    shards | xargs sha256sum >before

    own_cluster --disks 1
    signal TERM manager
    cp -a "$cluster/manager/state" empty
    cluster_up
    visit "$host"
    equal "$(disk_status lent .used_bytes)" 0
    sheaf put - "$here" <<<theirs

    # It comes back with the same key, and knows no object.
    signal TERM manager
    rm -r "$cluster/manager/state"
    mv empty "$cluster/manager/state"
    sheaf-managerd -f "$cluster/manager/config.json" --accept-catalog
    cluster_up
    visit "$host"
    exits 3 sheaf stat "$here"
    sheaf-admin gc --wait

    # And again as a new cluster.
    cluster_down
    rm -r "$cluster"
    cluster_up --disks 1
    visit "$host"
    sheaf put - "$here" <<<anew
    sheaf rm -r demo/files
    exits 6 sheaf-admin gc --wait
    said 'too few disk servers'
    sheaf-admin disk remove disk1 --wait
    sheaf-admin gc --wait

    use_cluster "$host"
    sha256sum --quiet --check before
    reads_back "$here" ours
}

run_tests "$@"
