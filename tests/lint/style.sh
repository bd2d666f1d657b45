#!/usr/bin/env bash
# The sources are formatted, lint-free and layered. Needs no build.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

case_seconds=900 # tests/check runs this beside two builds

declare -A floor=([common]=1 [security]=2 [policy]=3 [libclient]=4 [daemons]=5 [admin]=5)

# c_files FOLDER...
c_files() {
    find "$@" -name '*.[ch]' | sort
}

test_c_is_formatted() {
    cd "$top"
    c_files "${!floor[@]}" tests | xargs clang-format --dry-run --Werror 2>&1 |
        sed -n 's/:.*\[-Wclang-format-violations\]$/ needs clang-format -i/p' | uniq
}

test_shell_scripts_pass_shellcheck() {
    cd "$top"
    grep -rlE '^(#!.*bash|# shellcheck shell=bash)$' bootstrap .ci tests |
        xargs shellcheck --external-sources --format=gcc m4/compile-pic
}

test_manual_pages_pass_mandoc() {
    cd "$top"
    find man -name '*.[1-9]' -exec mandoc -T lint -W warning {} +
}

test_includes_run_down_the_floors() {
    local file folder own
    cd "$top"
    c_files "${!floor[@]}" | xargs grep -HoP '^#\s*include "\K[^/"]+' >"$OLDPWD/includes"
    while IFS=: read -r file folder; do
        own=${file%%/*}
        [[ $folder == "$own" ]] || ((${floor[$folder]:-9} < ${floor[$own]})) ||
            fail "$file includes from $folder"
    done <"$OLDPWD/includes"
}

# tsort fails at a cycle. Every part may use the public header.
test_no_folders_or_headers_include_each_other() {
    cd "$top"
    c_files "${!floor[@]}" | xargs grep -HoP '^#\s*include "\K[^"]+/[^"]+' | tr : ' ' |
        grep -v ' libclient/sheaf.h$' >"$OLDPWD/includes"
    tsort "$OLDPWD/includes" >/dev/null
    sed -E 's,/[^/ ]+( |$),\1,g' "$OLDPWD/includes" | tsort >/dev/null
}

test_only_security_calls_the_cryptographic_libraries() {
    cd "$top"
    never grep -rnE '^#\s*include <(openssl/|sodium|gssapi|intel-ipsec-mb)' \
        common policy libclient daemons admin
}

run_tests "$@"
