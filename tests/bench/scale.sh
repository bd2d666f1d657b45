# shellcheck shell=bash
# shellcheck disable=SC2154 # the runner has read cluster.sh and race.sh, which set them
# The manager with many objects. Two clusters of different sizes are asked by turns.

# names CLUSTER ARGUMENT...
names() {
    SHEAF_CONFIG=$PWD/$1/client.json "$SHEAF_BUILD/tests/bench/names" "$2" demo/files "${@:3}"
}

time_names() {
    local nanoseconds
    nanoseconds=$(names "objects$2" "$1" "$2")
    sample "$nanoseconds" # as microseconds for a thousand
}

case_objects() {
    local main=$cluster count verb
    for count in 100000 1000000; do
        use_cluster "$PWD/objects$count"
        cluster_up --disks 1
        names "objects$count" fill "$count"
    done
    for verb in stat open list; do
        heading "objects: $verb, at random"
        enter few 'among 100,000' time_names "$verb" 100000
        enter many 'among 1,000,000' time_names "$verb" 1000000
        race us 1000
        target many '<' 1.5 few
    done
    verdict "$(peak_of manager) < 256" "the manager's peak memory: $(peak_of manager) MiB (target < 256)"
    for count in 100000 1000000; do
        use_cluster "$PWD/objects$count"
        cluster_down
        rm -r "objects$count"
    done
    use_cluster "$main"
}
