#include <stdatomic.h>
#include <sys/uio.h>

#include <rte_log.h>

#include "log.h"

static int log_fd;
static _Atomic uint64_t dropped;

static ssize_t send_message(uint8_t level, const char *text, size_t size)
{
	struct iovec parts[] = {{&level, 1}, {(void *)text, size}};

	if (writev(log_fd, parts, 2) < 0)
		dropped++;
	return size;
}

static ssize_t log_write(void *unused, const char *text, size_t size)
{
	return send_message(rte_log_cur_msg_loglevel(), text, size);
}

ssize_t log_printed(void *unused, const char *text, size_t size)
{
	return send_message(LOG_PRINTED, text, size);
}

int log_to(int fd)
{
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = log_write});

	log_fd = fd;
	return stream == NULL ? -1 : rte_openlog_stream(stream);
}

uint64_t log_take_dropped(void)
{
	return atomic_exchange(&dropped, 0);
}
