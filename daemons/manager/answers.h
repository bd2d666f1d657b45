/*
 * The replies to requests that must happen once. A client that lost a reply sends the same request
 * again, to any manager, and gets the first reply. Both run in the request's own transaction.
 */
#pragma once

#include "daemons/manager/core/manager.h"

/* If the request has been carried out before, puts that reply in place. */
MUST_USE status answer_recall(struct call *call, bool *recalled);
MUST_USE handler answer_keep;
