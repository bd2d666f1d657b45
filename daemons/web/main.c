/* sheaf-web: logs in, prints its address, and serves its user's browser until it is stopped. */
#include "daemons/gateway.h"
#include "daemons/web/server.h"

#include <stdio.h>

static void session_free(struct sheaf **session)
{
    sheaf_free(*session);
}

static status run(int argc, char **argv)
{
    json_auto_t *orders = NULL;
    AUTO(session_free) struct sheaf *session = NULL;
    AUTO(server_close) struct server *server = NULL;
    uint16_t port;
    bool as_json;

    TRY(gateway_read_orders("web", argc, argv, &orders));
    if (!orders)
        return OK;
    TRY(MESSAGE_GET(orders, {"port", INTO(port)}, {"json", INTO(as_json)}));
    TRY(gateway_connect(orders, &session));
    TRY(server_open(session, port, &server));

    if (printf(as_json ? "{\"address\":\"%s\"}\n" : "%s\n", server_address(server)) < 0 ||
        fflush(stdout) != 0)
        return fail(FAILED, "cannot print the address: %m");
    return server_run(server);
}

int main(int argc, char **argv)
{
    return gateway_exit(run(argc, argv));
}
