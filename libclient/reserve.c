/* Reservations. The manager puts them into the session's tokens, so transfers need not know. */
#include "libclient/session/session.h"

int sheaf_reserve(struct sheaf *session, const char *text, enum sheaf_open_mode mode,
                  uint64_t bytes_per_second, struct sheaf_reservation **reservation)
{
    json_auto_t *request = NULL;
    json_auto_t *reply = NULL;
    struct lease *lease = NULL;
    struct object_name name;
    bool writes = mode != SHEAF_READ;

    *reservation = NULL;
    if (mode != SHEAF_READ && mode != SHEAF_REPLACE)
        return fail(INVALID, "sheaf_reserve() takes SHEAF_READ or SHEAF_REPLACE");
    TRY(object_name_parse_in_set(text, &name));
    TRY(request_about(&name, &request));
    TRY(MESSAGE_PUT(request, {"writes", VAL(writes)}, {"rate", VAL(bytes_per_second)}));
    TRY(session_call(session, "rate.reserve", request, &reply));
    TRY(lease_adopt(session, reply, &lease));
    *reservation = (struct sheaf_reservation *)lease;
    return OK;
}

void sheaf_unreserve(struct sheaf_reservation *reservation)
{
    struct lease *lease = (struct lease *)reservation;
    lease_release(&lease);
}
