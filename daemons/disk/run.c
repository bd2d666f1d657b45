/* Starting, reloading and stopping the disk server. */
#include "daemons/disk/run.h"

#include "common/base/text.h"
#include "common/format/message.h"
#include "common/log/log.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "daemons/daemon.h"
#include "daemons/disk/heartbeat.h"
#include "daemons/disk/metrics.h"
#include "daemons/disk/serve/connection.h"
#include "security/sandbox.h"

#include <sys/eventfd.h>

static status add_patron(struct server *server, const struct manager_setting *manager)
{
    for (size_t i = 0; i < server->patron_count; i++) {
        if (SAME(server->patrons[i].key.sign, manager->key.sign))
            return OK;
    }
    if (server->patron_count == PATRONS_MAX)
        return fail(INVALID, "more than %d managers since the start: restart", PATRONS_MAX);

    struct patron *patron = &server->patrons[server->patron_count];
    *patron = (struct patron){.server = server,
                              .key = manager->key,
                              .naming = PTHREAD_MUTEX_INITIALIZER,
                              .orders = PTHREAD_MUTEX_INITIALIZER,
                              .lock = PTHREAD_MUTEX_INITIALIZER};
    gate_init(&patron->gate, &identity_public(server->identity)->sign);
    ledger_init(&patron->ledger);
    journal_init(&patron->journal, &server->store, &manager->key.sign);
    server->patron_count++;
    return OK;
}

/* The caller holds the lock. */
static void assign_posts(struct patron *patron, const struct settings *settings, bool served)
{
    struct post *post = patron->posts;

    for (size_t i = 0; served && i < settings->manager_count; i++) {
        if (SAME(settings->managers[i].key, patron->key))
            text_copy((post++)->address, ADDRESS_SIZE, settings->managers[i].address);
    }
    for (; post < patron->posts + ADDRESSES_MAX; post++)
        *post->address = '\0';
}

static status start_posts(struct patron *patron)
{
    for (struct post *post = patron->posts; post < patron->posts + ADDRESSES_MAX; post++) {
        if (post->started || !*post->address)
            continue;
        post->patron = patron;
        TRY(thread_start(&post->thread, heartbeat_main, post));
        post->started = true;
    }
    return OK;
}

/* A manager is served only while both the config and the agreement name it. */
static void update_patron(struct patron *patron, const struct settings *settings,
                          const struct agreement *agreement)
{
    const char *address = "";
    for (size_t i = 0; i < settings->manager_count; i++) {
        if (SAME(settings->managers[i].key, patron->key))
            address = settings->managers[i].address;
    }
    const struct agreement_entry *entry = *address ? agreement_find(agreement, &patron->key) : NULL;
    if (*address && !entry)
        log_event("not serving the manager at %s, since the agreement does not name it", address);

    ledger_set_agreement(&patron->ledger, entry);
    gate_set_agreed(&patron->gate, entry != NULL);
    LOCKED(&patron->lock);
    patron->journal.allowance = entry ? entry->journal : 0;
    assign_posts(patron, settings, entry != NULL);
    json_auto_t *terms = NULL;
    buffer_reset(&patron->terms);
    if (entry && (agreement_render_entry(agreement, entry, &terms) != OK ||
                  message_encode(terms, &patron->terms) != OK)) {
        log_event("cannot show the manager at %s its agreement: %s", address, error_text());
        buffer_reset(&patron->terms);
    }
}

static status apply(struct server *server, const struct settings *settings)
{
    AUTO(agreement_free) struct agreement *agreement = NULL;

    TRY(agreement_load(settings->agreement, &agreement));
    for (size_t i = 0; i < settings->manager_count; i++) {
        if (agreement_find(agreement, &settings->managers[i].key))
            TRY(add_patron(server, &settings->managers[i]));
        else
            log_event("the agreement does not name the manager at %s",
                      settings->managers[i].address);
    }
    for (size_t i = 0; i < server->patron_count; i++)
        update_patron(&server->patrons[i], settings, agreement);
    agreement_free(&server->agreement);
    server->agreement = TAKE(agreement);
    for (size_t i = 0; i < server->patron_count; i++)
        TRY(start_posts(&server->patrons[i]));
    return OK;
}

static void reload(struct server *server)
{
    AUTO(disk_settings_free) struct settings settings = {0};
    if (disk_settings_load(server->config_path, &settings) == OK && apply(server, &settings) == OK)
        log_event("reloaded the agreement and the list of managers");
    else
        log_event("keeping the old config and agreement: %s", error_text());
}

static void on_signal(evutil_socket_t fd, short what, void *argument)
{
    struct server *server = argument;
    enum daemon_signal signal = daemon_take_signal(fd);

    (void)what;
    if (signal == SIGNAL_RELOAD)
        reload(server);
    if (signal == SIGNAL_STOP)
        loop_stop(&server->loop);
}

static void on_accept(evutil_socket_t listener, short what, void *argument)
{
    struct server *server = argument;
    struct net_address peer;
    int fd;

    (void)what;
    if (net_accept(listener, &fd, &peer) != OK) {
        /* Most likely out of descriptors. The next tick tries again. */
        log_limited("%s", error_text());
        event_del(&server->accepting);
    } else if (fd >= 0 && connection_open(server, fd, &peer) != OK) {
        log_limited("refused %s: %s", net_host_text(&peer).text, error_text());
    }
}

static void on_datagram(evutil_socket_t fd, short what, void *server)
{
    (void)fd, (void)what;
    beams_greet(server);
}

/* Nothing but request lists needs the UDP port, so the server does without it. */
static void listen_for_datagrams(struct server *server)
{
    struct net_address address;

    if (net_resolve(server->settings.listen, &address) != OK ||
        net_datagrams(&address, true, &server->datagrams) != OK)
        log_event("%s", error_text());
}

static void on_tick(evutil_socket_t fd, short what, void *argument)
{
    struct server *server = argument;
    (void)fd, (void)what;
    connections_sweep(server);
    scheduler_sweep(&server->scheduler, clock_steady());
    metrics_tick(server);
    ignore(event_add(&server->accepting, NULL)); /* tried again at each tick */
}

static status confine(const struct server *server)
{
    AUTO(sandbox_end) struct sandbox sandbox = {-1};

    TRY(sandbox_begin(&sandbox));
    TRY(sandbox_allow_rereading(&sandbox, server->config_path));
    TRY(sandbox_allow_rereading(&sandbox, server->settings.agreement));
    for (size_t i = 0; i < server->store.count; i++)
        TRY(sandbox_allow_writing(&sandbox, server->store.disks[i].path));
    return sandbox_enter(&sandbox);
}

static status start(struct server *server, int signal_fd)
{
    TRY(disk_settings_load(server->config_path, &server->settings));
    TRY(identity_load(server->settings.key, NULL, &server->identity));
    TRY(endpoint_new(server->identity, (struct span){0}, &server->endpoint));
    TRY(store_open(&server->store, server->settings.data, server->settings.data_count,
                   identity_public(server->identity)));
    TRY(net_listen(server->settings.listen, &server->listener));
    listen_for_datagrams(server);
    TRY(monitor_open(server->settings.metrics, &server->monitor));
    TRY(sandbox_drop_privilege(server->settings.user, server->store.disks->path));
    TRY(loop_open(&server->loop));
    scheduler_init(&server->scheduler, &server->loop, server->store.count * 2 * DISK_WORKERS);
    server->run = random_id();
    server->stop_fd = eventfd(0, EFD_CLOEXEC);

    struct event_base *base = server->loop.base;
    event_assign(&server->accepting, base, server->listener, EV_READ | EV_PERSIST, on_accept,
                 server);
    event_assign(&server->greeted, base, server->datagrams, EV_READ | EV_PERSIST, on_datagram,
                 server);
    event_assign(&server->signalled, base, signal_fd, EV_READ | EV_PERSIST, on_signal, server);
    event_assign(&server->ticking, base, -1, EV_PERSIST, on_tick, server);
    if (server->stop_fd < 0 || event_add(&server->accepting, NULL) != 0 ||
        event_add(&server->signalled, NULL) != 0 ||
        (server->datagrams >= 0 && event_add(&server->greeted, NULL) != 0))
        return fail(FAILED, "cannot set up events: %m");
    TRY(timer_set(&server->ticking, SECOND));
    TRY(confine(server));
    TRY(store_start_workers(&server->store));
    TRY(apply(server, &server->settings));
    metrics_tick(server);
    return monitor_start(server->monitor, disk_probes, server);
}

static void stop(struct server *server)
{
    monitor_close(&server->monitor);
    if (server->stop_fd >= 0)
        eventfd_write(server->stop_fd, 1);
    for (size_t i = 0; i < server->patron_count; i++) {
        const struct post *posts = server->patrons[i].posts;
        for (size_t j = 0; j < ADDRESSES_MAX && posts[j].started; j++)
            pthread_join(posts[j].thread, NULL);
    }
    if (event_initialized(&server->accepting)) {
        event_del(&server->accepting);
        event_del(&server->greeted);
        event_del(&server->ticking);
        event_del(&server->signalled);
    }
    close_descriptor(&server->listener);
    connections_close(server);
    close_descriptor(&server->datagrams);
    while (server->tasks_out > 0 && event_base_loop(server->loop.base, EVLOOP_ONCE) == 0) {
    }
    store_close(&server->store);
    scheduler_free(&server->scheduler);
    loop_close(&server->loop);

    for (size_t i = 0; i < server->patron_count; i++) {
        gate_free(&server->patrons[i].gate);
        ledger_free(&server->patrons[i].ledger);
        buffer_free(&server->patrons[i].terms);
    }
    close_descriptor(&server->stop_fd);
    agreement_free(&server->agreement);
    endpoint_free(&server->endpoint);
    identity_free(&server->identity);
    disk_settings_free(&server->settings);
}

status server_run(const char *config_path)
{
    struct server server = {
        .config_path = config_path, .listener = -1, .datagrams = -1, .stop_fd = -1};
    AUTO(close_descriptor) int signal_fd = -1;
    struct error error = {OK};

    TAILQ_INIT(&server.strangers);
    TAILQ_INIT(&server.connections);
    TRY(daemon_prepare(&signal_fd));
    error_keep(&error, start(&server, signal_fd));
    if (error.code == OK) {
        log_event("serving on %s", server.settings.listen);
        error_keep(&error, loop_run(&server.loop));
        log_event("stopping");
    }
    stop(&server);
    return error_raise(&error);
}
