# shellcheck shell=bash
# For the tests of who may do what: a cluster of only two disk servers, policies in few words, and
# transfers that are under way while something else happens.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

before_all() {
    use_cluster "$work/cluster"
    cluster_up --disks 2
}

# prepare CUSTODY: makes a $set that holds open/file, open/inner/file and closed/file, each the
# same as ./data.
prepare() {
    set=$(new_set stripe --keys "$1")
    mkdir -p tree/open/inner tree/closed
    echo data | tee tree/open/file tree/open/inner/file tree/closed/file >data
    sheaf put -r tree "$set"
}

# enrol NAME: for `as NAME`, a user whose principal no other case has. It is left in $NAME.
enrol() {
    local name=$1-$SRANDOM
    sheaf-admin -q user add "$name" "$(new_key "$1")"
    printf -v "$1" user:%s "$name"
}

# new_key NAME: makes NAME.key, and prints its public key, which NAME.pub keeps too.
new_key() {
    sheaf keygen "$1.key" | tee "$1.pub"
}

# permit PRINCIPAL RIGHTS [MORE]: prints a condition. RIGHTS are separated by commas, and MORE has
# further keys in jq's notation.
permit() {
    echo "{effect: \"permit\", rights: (\"$2\" / \",\"), who: {principals: [\"$1\"]}} + {${3:-}}"
}

# policy [CONDITION]...
policy() {
    local IFS=,
    jq -n "{version: 1, conditions: [$*]}"
}

# set_policy [CONDITION]...: the owner's, on $set.
set_policy() {
    policy "$@" | sheaf -q policy set "$set" -
}

# reads PATH COMMAND...: the command, such as `as alice`, gets ./data from that path in $set.
reads() {
    "${@:2}" get "$set/$1" - | cmp - data
}

# refused PATH COMMAND...
refused() {
    exits 4 "${@:2}" get "$set/$1" - >leaked
    [[ ! -s leaked ]]
}

# holder NAME VERB...: with NAME.key and NAME.grant, and no config.
holder() {
    SHEAF_CONFIG=/nonexistent sheaf --identity "$1.key" --grant "$1.grant" "${@:2}"
}

# Transfers under way

# begin_get PATH COMMAND...: returns while the get, $getter, waits for descriptor 3 to be read.
begin_get() {
    rm -f pipe
    mkfifo pipe
    "${@:2}" get "$set/$1" - >pipe 2>get.said &
    getter=$!
    exec 3<pipe
    head -c "$MiB" <&3 >got
    holds "$(stat -c %s got) == $MiB"
}

# get_stops FILE: read slowly, the running get is refused before it has given all of FILE.
get_stops() {
    while (($(head -c $((256 * KiB)) <&3 | tee -a got | wc -c) > 0)); do
        sleep 0.05
    done
    ends_with 4 "$getter"
    cat get.said >&2
    holds "$(stat -c %s got) < $(stat -c %s "$1")"
    cmp -n "$(stat -c %s got)" got "$1"
}

# get_finishes FILE
get_finishes() {
    cat got - <&3 | cmp - "$1"
    ends_with 0 "$getter"
}
