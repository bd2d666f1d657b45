/* Holding a plan of fixed content to its address. */
#pragma once

#include "libclient/read/page.h"

/* Gives each extent the leaf that the address commits it to. The engine then checks its bytes. */
MUST_USE status proof_check(const struct id *set, const json_t *message,
                            struct page_object *object);
