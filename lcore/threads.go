package lcore

import (
	"errors"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// eachThread calls f for every thread of the process, those born meanwhile too.
func eachThread(f func(thread int) error) error {
	seen := map[int]bool{}
	for again := true; again; {
		tasks, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		again = false
		for _, task := range tasks {
			thread, _ := strconv.Atoi(task.Name())
			if seen[thread] {
				continue
			}
			seen[thread], again = true, true
			if err := f(thread); err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	return nil
}

// hurry runs f with the process's threads ahead of others on their CPUs, as far
// as it is allowed to. A worker that has let go waits for those threads, so
// without this it would wait out the time slice of whatever else is running.
func hurry(f func()) {
	usual, err := unix.SchedGetAttr(os.Getpid(), 0)
	if err != nil || usual.Policy != unix.SCHED_NORMAL {
		f()
		return
	}
	exempt := threadsUnlike(usual)
	set := func(attr unix.SchedAttr) error {
		return eachThread(func(thread int) error {
			if exempt[thread] {
				return nil
			}
			return unix.SchedSetAttr(thread, &attr, 0)
		})
	}
	// From Linux 6.12 on, a thread that asks for short slices runs as soon as it wakes.
	urgent := unix.SchedAttr{Nice: -20, Runtime: uint64(100 * time.Microsecond)}
	if set(urgent) != nil {
		urgent.Nice = usual.Nice
		_ = set(urgent) // f is only slower without
	}
	defer set(*usual) //nolint:errcheck // giving way is always allowed
	f()
}

// threadsUnlike returns those that were given a priority of their own, as with chrt or renice.
func threadsUnlike(usual *unix.SchedAttr) map[int]bool {
	unlike := map[int]bool{}
	_ = eachThread(func(thread int) error { // if this fails, so does setting
		attr, err := unix.SchedGetAttr(thread, 0)
		unlike[thread] = err == nil && (attr.Policy != usual.Policy || attr.Nice != usual.Nice)
		return err
	})
	return unlike
}
