/* From a command's LOGIN_OPTIONS to a session, or to the user's key alone. */
#pragma once

#include "admin/cli/command.h"
#include "common/format/message.h"
#include "security/identity.h"

/* Logs in as the options say. The session lasts until the verb has returned. */
MUST_USE status command_connect(struct command *command);

/* The same with this config and key file, whatever the options say. */
MUST_USE status command_connect_as(struct command *command, const char *config,
                                   const char *identity);

/* Opens the identity in force, for a verb that signs offline. */
MUST_USE status command_identity(const struct command *command, struct identity **identity);

/* For a gateway: sets the options of sheaf_set_option() that the command would log in with. */
MUST_USE status command_describe_login(const struct command *command, json_t *options);
