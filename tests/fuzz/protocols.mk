# The targets for the live protocols, and the simulated cluster that they run in.

fuzz_sources += \
	tests/fuzz/cluster/cluster.c tests/fuzz/cluster/cluster.h \
	tests/fuzz/cluster/disks.c \
	tests/fuzz/cluster/edits.c \
	tests/fuzz/cluster/manager.c \
	tests/fuzz/cluster/scenes.c \
	tests/fuzz/cluster/world.c \
	tests/fuzz/conversations.c \
	tests/fuzz/disk_requests.c

# Calls of these go to the stand-ins that WRAPPED() declares.
fuzz_ldflags = $(AM_LDFLAGS) \
	-Wl,--wrap=clock_wall,--wrap=clock_steady,--wrap=clock_sleep,--wrap=timer_set \
	-Wl,--wrap=thread_start,--wrap=pthread_join,--wrap=loop_open,--wrap=loop_close \
	-Wl,--wrap=pthread_cond_wait,--wrap=condition_wait,--wrap=net_wait \
	-Wl,--wrap=net_resolve,--wrap=net_connect,--wrap=net_datagrams,--wrap=exchange_dial \
	-Wl,--wrap=exchange_call,--wrap=channel_queue_frame,--wrap=datagram_seal \
	-Wl,--wrap=fsync,--wrap=fdatasync,--wrap=log_event,--wrap=log_limited \
	-Wl,--wrap=malloc,--wrap=free
