// DPDK answers a wrong argument as a program would: it prints pages of usage, and
// some releases then call exit. This file turns all of that into a result and a log.

#include <errno.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>

#include "eal.h"
#include "log.h"

static sem_t done;
static int result;

// The program's name, in the thread that is inside rte_eal_init.
static __thread const char *starting;

static void finish(int outcome)
{
	starting = NULL;
	result = outcome;
	sem_post(&done);
}

// hold_exit keeps the thread that called exit from ending the process. Go ends
// a process without the C library, so that still works afterwards.
static void hold_exit(int status, void *unused)
{
	if (starting == NULL)
		return;
	finish(status == 0 ? EAL_WOULD_EXIT : -EINVAL);
	for (;;)
		pause();
}

// write_error logs what getopt says of an option, which begins with the program's name.
// Any other line is logged as it is.
static ssize_t write_error(void *unused, const char *line, size_t size)
{
	size_t name = starting == NULL ? 0 : strlen(starting);

	if (name == 0 || size <= name || memcmp(line, starting, name) != 0 || line[name] != ':')
		return log_printed(NULL, line, size);
	rte_log(RTE_LOG_ERR, RTE_LOGTYPE_EAL, "%.*s", (int)(size - name - 1), line + name + 1);
	return size;
}

int eal_prepare(void)
{
	// These are never closed, because a library may have kept them.
	FILE *out = fopencookie(NULL, "w", (cookie_io_functions_t){0});
	FILE *err = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_error});

	if (out == NULL || err == NULL || setvbuf(err, NULL, _IOLBF, BUFSIZ) != 0 ||
	    sem_init(&done, 0, 0) != 0 || on_exit(hold_exit, NULL) != 0)
		return -1;
	stdout = out;
	stderr = err;
	return 0;
}

void eal_init(int argc, char **argv)
{
	starting = argv[0];
	int taken = rte_eal_init(argc, argv);
	finish(taken >= 0 ? taken : -(rte_errno ?: EINVAL));
}

int eal_wait(void)
{
	while (sem_wait(&done) != 0) // A signal has interrupted it.
		;
	fflush(stderr);
	// Both stay in the log, because a driver that prints must not wait for a full pipe.
	stdout = stderr;
	return result;
}
