# shellcheck shell=bash
# The systems that are measured. Each has those of these functions that its cases call:
#
#   S_start                          S_clear: removes all that it stores
#   S_put FILE NAME                  S_get NAME FILE
#   S_put_tree DIR                   S_get_tree DIR: the tree arrives as DIR/tree
#
# Paths are relative to the working directory. Ports are fixed, since the network is private.

started=() peer_pids=()

# use SYSTEM...: starts those that are not running.
use() {
    local system
    for system; do
        [[ " ${started[*]} " != *" $system "* ]] || continue
        "${system}_start"
        started+=("$system")
    done
}

# empty SYSTEM: also waits for the disk, so that no entrant pays for another's writes.
empty() {
    "$1_clear"
    sync -f .
}

clear_stores() {
    local system
    for system in "${started[@]}"; do
        empty "$system"
    done
}

# Peers

# XRootD refuses to run as root.
((EUID == 0)) && account=daemon || account=$(id -un)

# needs PROGRAM...
needs() {
    local program
    for program; do
        type -P "$program" >/dev/null || fail "$program is missing; ./bootstrap bench installs it"
    done
}

is_listening() {
    [[ $(ss -Hltn "sport = :$1") ]]
}

# serve NAME PORT COMMAND...: starts a peer, which may keep what it likes in NAME/.
serve() {
    local demote=()
    mkdir -p "$1/store"
    if ((EUID == 0)); then
        chown -R "$account" "$1"
        demote=(setpriv --reuid "$account" --regid "$account" --clear-groups)
    fi
    "${demote[@]}" "${@:3}" &>"$1.log" </dev/null &
    peer_pids+=($!)
    eventually is_listening "$2"
}

stop_peers() {
    ((${#peer_pids[@]} > 0)) || return 0
    kill -KILL "${peer_pids[@]}" || true
    wait "${peer_pids[@]}" || true
} 2>/dev/null

# certify PATH NAME: makes PATH.key and PATH.pem, under an authority that all peers trust.
certify() {
    local new=(openssl req -x509 -newkey rsa:2048 -noenc -days 1) stem
    export X509_CERT_DIR=$PWD/trusted
    if [[ ! -d trusted ]]; then
        mkdir trusted
        "${new[@]}" -subj /O=Sheaf/CN=authority -keyout authority.key -out authority.pem
        stem=trusted/$(openssl x509 -in authority.pem -noout -subject_hash)
        cp authority.pem "$stem.0"
        cat >"$stem.signing_policy" <<EOF
access_id_CA X509 '/O=Sheaf/CN=authority'
pos_rights globus CA:sign
cond_subjects globus '"/O=Sheaf/*"'
EOF
    fi
    "${new[@]}" -subj "/O=Sheaf/CN=$2" -CA authority.pem -CAkey authority.key \
        -addext basicConstraints=CA:FALSE -addext "subjectAltName=DNS:$2,IP:127.0.0.1" \
        -keyout "$1.key" -out "$1.pem"
} 2>>openssl.out

# Sheaf, with its defaults: parity:4+2 on six servers. "stripe" is a data set of the same cluster.

sheaf_start() { cluster_up; }
sheaf_clear() { remove_from demo/files; }
sheaf_put() { client sheaf put "$1" "demo/files/bench/$2"; }
sheaf_get() { client sheaf get "demo/files/bench/$1" "$2"; }
sheaf_put_tree() { client sheaf put -r "$1" demo/files/bench/tree; }
sheaf_get_tree() { client sheaf get -r demo/files/bench/tree "$1/tree"; }

stripe_start() { use sheaf && sheaf -q create demo/stripe --layout stripe >/dev/null; }
stripe_clear() { remove_from demo/stripe; }
stripe_put() { client sheaf put "$1" "demo/stripe/bench/$2"; }
stripe_get() { client sheaf get "demo/stripe/bench/$1" "$2"; }

remove_from() {
    [[ -z $(sheaf ls "$1") ]] || sheaf -q rm -r "$1/bench"
    sheaf-admin -q gc --wait >/dev/null
}

# XRootD

# start_xrootd NAME PORT <MORE-CONFIG
start_xrootd() {
    needs xrootd xrdcp
    mkdir -p "$1"
    cat - >"$1/config"
    printf '%s\n' "xrd.port $2" 'all.export /' "oss.localroot $PWD/$1/store" \
        "all.adminpath $PWD/$1" "all.pidpath $PWD/$1" >>"$1/config"
    serve "$1" "$2" xrootd -c "$PWD/$1/config"
}

xrdcp_() { client xrdcp --nopbar --force "$@"; }

xrootd_tls_start() {
    mkdir -p xrootd_tls/store/bench
    certify xrootd_tls/host localhost
    start_xrootd xrootd_tls 1094 <<EOF
xrd.tls $PWD/xrootd_tls/host.pem $PWD/xrootd_tls/host.key
xrd.tlsca certdir $X509_CERT_DIR
xrootd.tls all
EOF
}
xrootd_tls_clear() { find xrootd_tls/store/bench -mindepth 1 -delete; }
xrootd_tls_put() { xrdcp_ "$1" "roots://localhost:1094//bench/$2"; }
xrootd_tls_get() { xrdcp_ "roots://localhost:1094//bench/$1" "$2"; }
xrootd_tls_put_tree() { xrdcp_ --parallel 4 -r "$1" roots://localhost:1094//bench/; }
# xrdcp 5.5 cannot list a roots:// source. This server insists on TLS for root:// as well.
xrootd_tls_get_tree() { xrdcp_ --parallel 4 -r root://localhost:1094//bench/tree "$1"; }

# At its fastest: no encryption, and no checksum on each page.
xrootd_plain_start() { start_xrootd xrootd_plain 1095 </dev/null; }
xrootd_plain_clear() { find xrootd_plain/store -mindepth 1 -delete; }
xrootd_plain_put() { XRD_CPUSEPGWRTRD=0 xrdcp_ "$1" "root://localhost:1095//$2"; }
xrootd_plain_get() { XRD_CPUSEPGWRTRD=0 xrdcp_ "root://localhost:1095//$1" "$2"; }

# GridFTP, with an encrypted data channel

gridftp_start() {
    needs globus-gridftp-server globus-url-copy
    mkdir gridftp
    certify gridftp/host localhost
    certify gridftp-user user
    echo "\"/O=Sheaf/CN=user\" $account" >gridftp/map
    : >gridftp/config
    X509_USER_CERT=$PWD/gridftp/host.pem X509_USER_KEY=$PWD/gridftp/host.key \
        GRIDMAP=$PWD/gridftp/map serve gridftp 2811 globus-gridftp-server \
        -c "$PWD/gridftp/config" -port 2811 -hostname 127.0.0.1 -disable-usage-stats
}

url_copy() {
    X509_USER_CERT=$PWD/gridftp-user.pem X509_USER_KEY=$PWD/gridftp-user.key \
        client globus-url-copy -data-channel-private -subject /O=Sheaf/CN=localhost "$@"
}

gridftp_clear() { find gridftp/store -mindepth 1 -delete; }
gridftp_get() { url_copy "gsiftp://127.0.0.1:2811$PWD/gridftp/store/$1" "file://$PWD/$2"; }

# It does not sync by itself, as Sheaf does before it reports success.
gridftp_put() {
    url_copy "file://$PWD/$1" "gsiftp://127.0.0.1:2811$PWD/gridftp/store/$2"
    sync "gridftp/store/$2" gridftp/store
}

# The machine's own limits

iperf3_start() {
    needs iperf3
    serve iperf3 5201 iperf3 --server --bind 127.0.0.1
}
iperf3_clear() { :; }

local_start() { mkdir local; }
local_clear() { find local -mindepth 1 -delete; }
local_put() { client dd if="$1" of="local/$2" bs=1M conv=fsync; }
local_get() { client cp "local/$1" "$2"; }
local_put_tree() { client cp -r "$1" local; }
local_get_tree() { client cp -r local/tree "$1"; }
