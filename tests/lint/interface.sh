#!/usr/bin/env bash
# The header, the library, the help, the manual and the protocol's page describe the same Sheaf.

# shellcheck source=tests/harness.sh
source "$(dirname "$0")/../harness.sh"

declared() {
    cc -E -P "$top/libclient/sheaf.h" | grep -v '^typedef' | grep -oP '\bsheaf_\w+(?=\()' | sort -u
}

test_the_version_script_names_what_the_header_declares() {
    declared >header
    grep -oP '\bsheaf_\w+(?=;)' "$top/libclient/sheaf.map" | sort | diff header -
}

test_the_library_exports_what_the_header_declares() {
    declared >header
    nm -D --defined-only "$(find "$SHEAF_BUILD" -name libsheaf.so -print -quit)" |
        awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' | sort | diff header -
}

test_section_3_describes_what_the_header_declares() {
    declared >header
    find "$top/man" -name '*.3' -exec sed -n '/^\.Sh SYNOPSIS/,/^\.Sh DESCRIPTION/p' {} + |
        grep -oP '^\.F[no] "?\Ksheaf_\w+' | sort -u | diff header -
}

# manual PAGE: its mdoc source.
manual() {
    cat "$(find "$top/man" -name "$1")"
}

# verbs_of TOOL
verbs_of() {
    "$1" --help | sed -n '/^Verbs:/,/^$/p' | grep -oP '^  \K[a-z]+( [a-z]+)?(?= |$)'
}

# help_agrees_with_manual TOOL
help_agrees_with_manual() {
    local verb
    verbs_of "$1" | sort >verbs
    manual "$1.1" | grep -oP '^\.It (Xo )?(Cm|Ic) \K[a-z]+( [a-z]+)?' | sort -u | diff verbs -

    while read -ra verb; do
        "$1" "${verb[@]}" --help
    done <verbs | grep -oP '^ +(-\w, )?--\K[a-z-]+' | sort -u >options
    manual "$1.1" | grep -oP '^\..*?\bFl \\?-\K[a-z-]+|\G.*?\bFl \\?-\K[a-z-]+' | sort -u |
        diff options -
}

test_the_help_of_sheaf_agrees_with_its_manual() {
    help_agrees_with_manual sheaf
}

test_the_help_of_sheaf_admin_agrees_with_its_manual() {
    help_agrees_with_manual sheaf-admin
}

test_the_help_of_sheaf_lab_agrees_with_its_manual() {
    help_agrees_with_manual sheaf-lab
}

test_every_program_has_a_manual_page() {
    local program
    for program in "$SHEAF_BUILD"/bin/sheaf*; do
        [[ $program == *.o ]] || manual "${program##*/}.[18]" >/dev/null
    done
}

# The first column of the tables of docs/protocol.md that begin with "op".
documented_operations() {
    sed -n '/^| op |/,/^$/p' "$top/docs/protocol.md" | cut -d '|' -f 2
}

test_the_protocol_has_the_requests_of_the_manager() {
    find "$top/daemons/manager" -name dispatch.c -exec grep -oP '^ +\{"\K[a-z.]+(?=", ROLE_)' {} + |
        sort >served
    [[ -s served ]] || fail "no operation was found in dispatch.c"
    documented_operations | grep -oP '\x60\K[a-z.]+(?=\x60)' | sort | diff served -
}

test_the_protocol_has_the_messages_of_the_disk_server() {
    find "$top/common" -name disk_message.h -exec sed -n '/^enum disk_op {/,/^}/p' {} + |
        grep -oP '^ +DISK_\K[A-Z_]+' | awk '{ print NR ", " tolower($0) }' >served
    [[ -s served ]] || fail "no message was found in disk_message.h"
    documented_operations | grep -oP '\d+, [a-z_]+' | diff served -
}

test_the_protocol_names_every_field_that_the_manager_reads_or_writes() {
    grep -rhoP '(\{|message_(array|list)\([^,]+, )"\K[a-z_]+(?="(, (INTO|VAL|\{SLOT|[A-Z_]+, &)|\)))' \
        "$top/daemons/manager/ops" | sort -u >fields
    [[ -s fields ]] || fail "no field was found"
    grep -oP '[a-z_]+' "$top/docs/protocol.md" | sort -u | comm -23 fields - | diff /dev/null -
}

run_tests "$@"
