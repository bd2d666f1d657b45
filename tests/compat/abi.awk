# Turns a release's preprocessed sheaf.h into C that compiles only while today's header agrees.

function require(condition, what) {
    printf "_Static_assert(%s, \"%s has changed\");\n", condition, what
}

function last_name(declaration) {
    if (match(declaration, /\(\*[a-z_0-9]+\)/))
        return substr(declaration, RSTART + 2, RLENGTH - 3)
    sub(/ *(\[.*\])? *$/, "", declaration)
    sub(/.*[ *]/, "", declaration)
    return declaration
}

function check_enum(head, body,    count, names, i, renamed) {
    renamed = body
    gsub(/SHEAF_/, "OLD_", renamed)
    print "enum {" renamed "};"
    if (head ~ /sheaf_/)
        require("sizeof(" head ") == sizeof(int)", head)
    count = split(body, names, ",")
    for (i = 1; i <= count; i++) {
        if (match(names[i], /SHEAF_[A-Z_0-9]+/)) {
            renamed = substr(names[i], RSTART + 6, RLENGTH - 6)
            require("(long long)OLD_" renamed " == SHEAF_" renamed, "SHEAF_" renamed)
        }
    }
}

function check_struct(new, body,    old, count, members, i, name) {
    old = new
    sub(/sheaf_/, "old_", old)
    print old "{" body "};"
    if (new !~ growing)
        require("sizeof(" old ") == sizeof(" new ")", "the size of " new)
    gsub(/\)\([^)]*\)/, ")", body)
    count = split(body, members, /[;,]/)
    for (i = 1; i < count; i++) {
        name = last_name(members[i])
        require("offsetof(" old ", " name ") == offsetof(" new ", " name ") && " \
                "SAME_TYPE(((" old " *)0)->" name ", ((" new " *)0)->" name ")", name " in " new)
    }
}

# C refuses a second declaration that differs from the first.
function check_declaration(text) {
    if (match(text, /sheaf_[a-z_0-9]+\(/))
        print "extern __typeof__(" substr(text, RSTART, RLENGTH - 1) ") *still_there_" ++uses ";"
    print text ";"
}

function check(text,    head, body) {
    sub(/^ +/, "", text)
    if (text !~ /[{]/)
        return check_declaration(text)
    head = body = text
    sub(/ *[{].*/, "", head)
    gsub(/^[^{]*[{]|[}] *$/, "", body)
    if (head ~ /^enum/)
        check_enum(head, body)
    else
        check_struct(head, body)
}

BEGIN {
    # Only the library makes these, and callers get one at a time, so they may grow at their end.
    growing = "^struct sheaf_(info|descriptor|arrival|server)$"
    print "#include <sheaf.h>"
    print "#define SAME_TYPE(a, b) __builtin_types_compatible_p(__typeof__(a), __typeof__(b))"
}

/^#define SHEAF_/ && $2 !~ /^SHEAF_(H|CHECKED|VERSION.*)$/ {
    require($2 " == (" substr($0, index($0, $2) + length($2) + 1) ")", $2)
}

!/^#/ {
    source = source " " $0
}

END {
    parts = split(source, part, ";")
    for (p = 1; p < parts; p++) {
        statement = statement part[p]
        if (statement ~ /[{]/ && statement !~ /[}]/) {
            statement = statement ";"
        } else {
            check(statement)
            statement = ""
        }
    }
}
