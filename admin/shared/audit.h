/* The audit verb of both tools. */
#pragma once

#include "admin/cli/command.h"

/* Logs in and prints the log of `set`, or the cluster's own if that is NULL. Heeds --verify. */
MUST_USE status audit_show(struct command *command, const char *set);
