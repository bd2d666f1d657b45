#!/usr/bin/env bash
# The demo runs to its end, and leaves nothing running.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "$0")/cluster.sh"

# The demo brings its own cluster.
before_all() {
    use_cluster "$work/cluster"
}

test_the_demo_stores_a_tree() {
    "$top/tests/demo" "$SHEAF_BUILD/bin" "$PWD" "$top/tests/system" >shown
    grep -F 'local up' shown
    use_cluster "$PWD/cluster"
    never pid_of manager
}

test_the_demo_stores_a_file() {
    random_file 'a file' "$MiB"
    "$top/tests/demo" "$SHEAF_BUILD/bin" "$PWD" 'a file'
}

run_tests "$@"
