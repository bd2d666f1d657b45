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

section_3() {
    cat "$top"/man/*.3
}

# The compiler refuses a declaration that differs from the header's.
test_section_3_has_the_prototypes_and_numbers_of_the_header() {
    {
        echo '#include "libclient/sheaf.h"'
        section_3 | sed -nE -e '/^\.Sh SYNOPSIS/,/^\.Sh DESCRIPTION/ {
            s/^\.Ft //p; s/" "/, /g; s/^\.Fn (\w+) "?([^"]*)"?$/\1(\2);/p }' \
            -e 's/^(\.Dl )?(typedef .*)/\2/p'
        section_3 | sed -nE 's/^\.It Dv (SHEAF_\w+) Ta ([0-9]+) .*/_Static_assert(\1 == \2, "");/p'
        section_3 | sed -nE '/^\.Dv SHEAF_\w+$/ { N; s/,//g; s/ MiB\)/ << 20)/
            s/^\.Dv (\w+)\n(\([0-9 <]+\)).*/_Static_assert(\1 == \2, "");/p }'
    } >manual.c
    cc -std=c11 -Werror -fsyntax-only -I"$top" manual.c
    equal "$(grep -c '^sheaf_' manual.c)" "$(declared | wc -l)"
    diff <(grep -oP '^typedef .*?\Ksheaf_\w+(?=\()' "$top/libclient/sheaf.h" | sort) \
        <(grep -oP '^typedef .*?\Ksheaf_\w+(?=\()' manual.c | sort)
}

test_section_3_names_the_constants_and_members_of_the_header() {
    grep -oP '\bSHEAF_\w+' "$top/libclient/sheaf.h" | grep -vxE 'SHEAF_(H|CHECKED)' | sort -u >constants
    section_3 | grep -v '^\.Dt' | grep -oP '\bSHEAF_\w+' | sort -u | diff constants -

    cc -E -P "$top/libclient/sheaf.h" | sed -n '/^struct sheaf_\w* {/,/^};/p' |
        grep -oP '\w+(?=[,;])' | sort -u >members
    section_3 | sed -n '/^\.Va /p; /^\.Bd -literal/,/^\.Ed/p' | grep -oP '\w+' | sort -u >described
    equal "$(comm -23 members described)" ''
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

test_the_help_of_the_daemons_agrees_with_their_manuals() {
    local daemon
    for daemon in sheaf-managerd sheaf-diskd; do
        "$daemon" --help | grep -oP '(^ |,) -\K[a-z-]+' | sort -u >options
        manual "$daemon.8" | grep -P '^\.(It |Op )?Fl ' | grep -oP '\bFl \K[a-z-]+' | sort -u |
            diff options -
    done
}

test_the_help_of_the_gateways_agrees_with_their_manuals() {
    local verb
    sheaf whoami --help | grep -oP '^ +(-\w, )?--\K[a-z-]+' | sort >common
    for verb in mount web; do
        sheaf "$verb" --help | grep -oP '^ +(-\w, )?--\K[a-z-]+' | sort | comm -23 - common >options
        manual "sheaf-$verb.8" | sed -n '/^\.Sh SYNOPSIS/,/^\.Sh DESCRIPTION/p' |
            grep -oP '\bFl -\K[a-z-]+' | sort | diff options -
    done

    sed -n '/\.config_help =/,/",$/p' "$top/daemons/nbd/plugin.c" | grep -oP '[a-z]+(?==)' | sort >parameters
    manual nbdkit-sheaf-plugin.1 | grep -oP '^\.(It )?Cm \K[a-z ,]+(?=(Ns )?=)' | grep -oP '[a-z]+' |
        sort | diff parameters -
}

# keys_agree_with PAGE SOURCE...: the page has each key that the sources read, and lists no other.
keys_agree_with() {
    (cd "$top" && grep -ohP '\{"\K\w+(?=",\s*(AS|$))' "${@:2}") | sort -u >keys
    manual "$1" | grep -P '^\.(It )?(Cm|Sy) ' | grep -oP '\w+' | sort -u >described
    equal "$(comm -23 keys described)" ''
    manual "$1" | sed '/^\.Sh OUTPUT/,$d' | grep -oP "^\.It $([[ $1 == *.1 ]] && echo Sy || echo Cm) \K.*" |
        grep -oP '\w+' | sort -u >listed
    equal "$(comm -13 keys listed)" ''
}

test_the_manual_has_the_keys_of_every_file_that_people_write() {
    keys_agree_with sheaf-config.5 libclient/session/config.c
    keys_agree_with sheaf-policy.5 policy/{policy,who,when,labels}.c
    keys_agree_with sheaf-agreement.5 policy/agreement.c
    keys_agree_with sheaf-managerd.8 daemons/manager/core/settings.c
    keys_agree_with sheaf-diskd.8 daemons/disk/core/settings.c
    keys_agree_with sheaf-lab.1 admin/lab/model.c
}

test_every_program_has_a_manual_page_a_help_and_a_version() {
    local program
    for program in "$SHEAF_BUILD"/bin/sheaf*; do
        [[ $program != *.o ]] || continue
        manual "${program##*/}.[18]" >/dev/null
        [[ $("$program" --help) == *"${program##*/}"* ]]
        [[ $("$program" --version) == "${program##*/} "[0-9]* ]]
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
        grep -oP '^ +DISK_(?!OP_END)\K[A-Z_]+' | awk '{ print NR ", " tolower($0) }' >served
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
