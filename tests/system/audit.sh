#!/usr/bin/env bash
# The audit log has every decision and change, and cannot be altered unnoticed.

# shellcheck source=tests/system/rights.sh
source "$(dirname "$0")/rights.sh"

declare alice

# logged FILTER: some record of $set meets that condition of jq's.
logged() {
    jq -es "any($1)" log >/dev/null || fail "no record has $1"
}

test_decisions_and_changes_are_on_the_record() {
    local id
    prepare managed
    enrol alice
    set_policy "$(permit "$alice" read 'name: "the open part", paths: ["open"]')"
    reads open/file as alice
    refused closed/file as alice
    id=$(sheaf grant issue "$set" --to "$(new_key bob)" --rights read --expires 1h -o bob.grant)
    reads closed/file holder bob
    sheaf mv "$set/open/file" "$set/"$'not\xff\nplain'
    sheaf rm "$set/"$'not\xff\nplain'
    exits 4 as alice audit "$set"
    exits 4 sheaf-admin --identity alice.key audit

    sheaf --json audit "$set" --verify >log
    jq -es 'all(.time | test("^\\d{4}-\\d\\d-\\d\\dT[0-9:.]+Z$"))' log
    logged '.action == "policy.set" and .principal == "user:owner"'
    logged ".action == \"write\" and .object == \"$set/open/inner/file\""
    logged ".action == \"read\" and .principal == \"$alice\" and .decision == \"permit\" and
        .object == \"$set/open/file\" and (.detail | contains(\"the open part\"))"
    logged ".principal == \"$alice\" and .decision == \"deny\" and .object == \"$set/closed/file\""
    logged ".action == \"read\" and .grant == \"$id\""
    logged '.action == "delete" and .object_hex'
    logged '.action == "audit" and .decision == "deny"'
    sheaf audit "$set" | grep -F 'not\xff\x0aplain'

    sheaf-admin --json audit --verify >log
    logged ".action == \"user.add\" and .object == \"$alice\""
    never grep open/file log
}

# reported ACTION LEAST MOST: the bytes that disk servers have reported for $set.
reported() {
    sheaf --json audit "$set" |
        jq -es "map(select(.action == \"$1\" and .disk and .token) | .bytes) |
            add >= $2 and add <= $3"
}

test_disk_servers_report_the_bytes_that_they_moved() {
    set=$(new_set copies:2)
    random_file data $((4 * MiB))
    sheaf put data "$set/file"
    range_reads_back "$set/file" data 0 "$MiB"
    eventually reported received $((8 * MiB)) $((9 * MiB))
    eventually reported sent "$MiB" $((2 * MiB))
}

test_a_changed_dropped_or_cut_off_record_is_detected() {
    local how
    local -A log
    for how in changed dropped cut rolled-back untouched; do
        sheaf create "demo/$how"
        sheaf ls "demo/$how"
        log[$how]="log = x'$(catalog "SELECT hex(id) FROM dataset WHERE name = '$how'")'"
    done
    catalog "SELECT quote(signed) FROM checkpoint WHERE ${log[rolled-back]}" >checkpoint
    for how in "${!log[@]}"; do
        sheaf audit "demo/$how" --verify
    done
    sheaf audit demo/rolled-back --verify

    signal TERM manager
    catalog "UPDATE audit SET record = CAST(replace(record, 'user:owner', 'user:other') AS BLOB)
                 WHERE ${log[changed]} AND number = 2;
             DELETE FROM audit WHERE ${log[dropped]} AND number = 2;
             DELETE FROM audit WHERE ${log[cut]} AND number > 2;
             DELETE FROM audit WHERE ${log[rolled-back]} AND number > 2;
             UPDATE checkpoint SET signed = $(<checkpoint) WHERE ${log[rolled-back]}"
    cluster_up

    # Only the memory of an earlier verification tells of a log that was rolled back whole.
    XDG_STATE_HOME=$PWD/forgetful
    for how in changed dropped cut; do
        exits 7 sheaf audit "demo/$how" --verify
        said 'tampered with'
    done
    XDG_STATE_HOME=$work/state
    exits 7 sheaf audit demo/rolled-back --verify
    sheaf audit demo/changed | grep user:other
    sheaf audit demo/untouched --verify
}

run_tests "$@"
