#!/usr/bin/env bash
# Whatever sheaf-security(7) says that a party cannot do is tested.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

page=$top/man/sheaf-security.7

test_every_claim_names_a_test() {
    awk '/^\.S[hs]/ { claims = $2 == "Cannot" }
         /^\.(It|El)/ && untested { print "the claim at line " untested " names no test"; bad = 1 }
         /^\.(It|El)/ { untested = claims && /^\.It/ ? NR : 0 }
         $2 == "test:" { untested = 0 }
         END { exit bad }' "$page"
}

test_every_named_test_exists() {
    grep -rhoP '^(START_TEST\(|test_)\K\w+' "$top"/tests/{protocol,system,unit} \
        --include='*.c' --include='*.sh' | sort -u >existing
    equal "$(grep -oP '^\.\\" test: \K\w+' "$page" | sort -u | comm -23 - existing)" ''
}

run_tests "$@"
