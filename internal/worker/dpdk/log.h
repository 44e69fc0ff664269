#include <stdint.h>
#include <stdio.h>

// LOG_PRINTED is the level of what a library prints to stdout or stderr. DPDK's own levels start at 1.
#define LOG_PRINTED 0

// log_to sends DPDK's log to a socket. Each message is one datagram, whose first byte is the level.
int log_to(int fd);

// log_printed sends text to that socket, as the write function of a stream.
ssize_t log_printed(void *unused, const char *text, size_t size);

// log_take_dropped returns how many messages the socket has refused since the last call.
uint64_t log_take_dropped(void);
