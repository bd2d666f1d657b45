/* Clients that put, replace, move, remove and get at once, and the model that they are held to. */
#pragma once

#include <stdint.h>

/* Makes the data sets and connects the clients. */
void workload_open(uint64_t seed);
void workload_start(void);
/* Lets each client finish what it is doing. */
void workload_stop(void);
/* While stopped: every name holds what the model says, and there is no other. Returns the bytes. */
uint64_t workload_verify(void);
/* Disconnects the clients, and prints what they did. */
void workload_close(void);
/* Removes every object. */
void workload_remove_all(void);
