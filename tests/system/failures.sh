#!/usr/bin/env bash
# A transfer that fails or is interrupted says so, loses nothing and leaves nothing half-made.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

store_old_version() {
    echo 'the old version' >old
    sheaf put old "$here"
}

# Starts a put as $job, and leaves it waiting on descriptor 3 with more than a segment taken in.
# The shell would have a background job ignore SIGINT.
start_endless_put() {
    mkfifo input
    env --default-signal=INT sheaf put - "$here" <input &
    job=$!
    exec 3>input
    head -c $((20 * MiB)) /dev/zero >&3
}

# has_sockets PID COUNT
has_sockets() {
    (($(find "/proc/$1/fd" -lname 'socket:*' 2>/dev/null | wc -l) >= $2))
}

# Starts a get into target/file as $job, which waits for frozen disk servers.
start_stuck_get() {
    random_file data $((4 * MiB))
    sheaf put data "$here"
    mkdir target
    signal STOP disk{1..6}
    env --default-signal=INT sheaf get "$here" target/file &
    job=$!
    eventually has_sockets $job 2
}

test_an_interrupted_put_leaves_the_old_version() {
    store_old_version
    start_endless_put
    kill -INT $job
    ends_with 130 $job
    reads_back "$here" old
}

test_a_killed_put_leaves_the_old_version() {
    store_old_version
    start_endless_put
    kill -KILL $job
    ends_with 137 $job
    reads_back "$here" old
}

test_an_unfinished_put_is_invisible() {
    start_endless_put
    exits 3 sheaf stat "$here"
    exec 3>&-
    ends_with 0 $job
    equal "$(field size stat "$here")" $((20 * MiB))
}

test_a_put_that_loses_its_manager_leaves_the_old_version() {
    store_old_version
    start_endless_put
    signal KILL manager
    exec 3>&-
    ends_with 6 $job
    cluster_up
    reads_back "$here" old
}

test_a_source_that_changes_is_reported() {
    store_old_version
    random_file data $((40 * MiB))
    while :; do echo $RANDOM 1<>data; done &
    exits '1|8' sheaf put data "$here"
    said changed
    reads_back "$here" old
}

test_a_source_that_fails_is_reported() {
    store_old_version
    exits 1 sheaf put - "$here" 0>write-only
    exits 1 sheaf put /proc/self/mem "$here"
    reads_back "$here" old
}

test_a_source_of_the_wrong_kind_is_refused() {
    store_old_version
    exits 3 sheaf put no-such-file "$here"
    said no-such-file
    exits 2 sheaf put . "$here"
    said -r
    reads_back "$here" old
}

test_an_interrupted_get_leaves_nothing() {
    start_stuck_get
    kill -INT $job
    ends_with 130 $job
    equal "$(ls -A target)" ''
}

test_a_killed_get_leaves_nothing_under_the_final_name() {
    start_stuck_get
    kill -KILL $job
    ends_with 137 $job
    [[ ! -e target/file ]]
}

test_a_failed_get_leaves_the_file_that_was_there() {
    random_file data $((4 * MiB))
    sheaf put data "$here/file"
    mkdir target
    echo kept >target/file
    signal KILL disk1 disk2 disk3
    exits '6|7' sheaf get "$here/file" target/file
    exits '6|7' sheaf get "$here/file" target/new
    exits '6|7' sheaf get -r "$here" target
    exits 3 sheaf get "$here/missing" target/file
    equal "$(ls -A target)" file
    equal "$(<target/file)" kept
}

test_a_target_that_fills_up_is_reported() {
    random_file data $((2 * MiB))
    sheaf put data "$here"
    exits 1 sheaf get "$here" - >/dev/full
    said 'no space'

    mkdir target
    (ulimit -f 1024 && exits 1 env --ignore-signal=XFSZ sheaf get "$here" target/file)
    equal "$(ls -A target)" ''
}

test_a_get_whose_reader_leaves_does_not_claim_success() {
    random_file data $((8 * MiB))
    sheaf put data "$here"
    sheaf get "$here" - > >(head -c 1 >/dev/null) &
    ends_with '1|141' $!
}

test_get_writes_straight_into_a_pipe_or_a_device() {
    random_file data "$MiB"
    sheaf put data "$here"
    mkfifo pipe
    cmp pipe data &
    sheaf get "$here" pipe
    [[ -p pipe ]]
    ends_with 0 $!

    # Through /dev/fd, where a rename could do the machine no harm.
    sheaf get "$here" /dev/fd/3 3>/dev/null
}

test_a_manager_that_is_down_exits_6() {
    signal KILL manager
    exits 6 sheaf ls demo
    said "$(port_of manager)"
    exits 6 sheaf put - "$here" <<<data
    exits 6 sheaf-admin status
}

test_racing_writers_leave_one_whole_version() {
    local writer jobs=()
    for writer in 1 2 3 4; do
        random_file data$writer $((2 * MiB))
        sheaf put data$writer "$here" &
        jobs+=($!)
    done
    for job in "${jobs[@]}"; do
        ends_with '0|8' "$job"
    done
    sha256sum data? | grep -F "$(sheaf get "$here" - | sha256sum | cut -d' ' -f1)"
}

run_tests "$@"
