/* Keeping in touch with a manager. */
#pragma once

/* The thread of a post, until the server stops. */
void *heartbeat_main(void *post);
