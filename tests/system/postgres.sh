# shellcheck shell=bash
# The harness, with a PostgreSQL of its own on loopback. New clusters keep their catalogs there.

# shellcheck source=tests/system/cluster.sh
source "$(dirname "${BASH_SOURCE[0]}")/cluster.sh"

for folder in /usr/lib/postgresql/*/bin; do
    PATH=$folder:$PATH
done

# PostgreSQL will not run as root.
as_postgres() (
    cd "$SHEAF_POSTGRES_HOME" || exit
    ((EUID != 0)) || set -- setpriv --reuid=nobody --regid=nogroup --clear-groups "$@"
    setsid "$@"
)

# postgres_control start|stop|restart [OPTION]...
postgres_control() {
    as_postgres pg_ctl --silent --wait -D data -l log "$@" </dev/null
}

# The trust that it places in every connection ends with the test.
postgres_up() {
    local port try
    SHEAF_POSTGRES_HOME=$(mktemp -d)
    export SHEAF_POSTGRES_HOME
    ((EUID != 0)) || chown nobody "$SHEAF_POSTGRES_HOME"
    as_postgres initdb --no-sync -A trust -U sheaf -E UTF8 --locale=C.UTF-8 -D data >/dev/null
    for try in {1..20}; do
        port=$((5000 + SRANDOM % 5000))
        printf '%s\n' "port = $port" "listen_addresses = '127.0.0.1'" "shared_buffers = 32MB" \
            "unix_socket_directories = '$SHEAF_POSTGRES_HOME'" \
            >>"$SHEAF_POSTGRES_HOME/data/postgresql.conf"
        postgres_control start && break
        ((try < 20))
    done
    export SHEAF_POSTGRES=postgresql://sheaf@127.0.0.1:$port
}

postgres_down() {
    [[ ${SHEAF_POSTGRES_HOME:-} ]] || return 0
    postgres_control stop -m immediate || true
    rm -rf "$SHEAF_POSTGRES_HOME"
}

before_all() {
    use_cluster "$work/cluster"
    postgres_up
}

after_all() {
    local status=0
    clusters_down || status=1
    postgres_down
    return "$status"
}
