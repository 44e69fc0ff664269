package undo

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Dir holds the files. The owner of a log keeps its file locked, and Linux drops the lock
// however the owner ends.
const Dir = "/run/mapce"

// pathOf returns the file of a device. The settings belong to a network namespace, so the name
// has that too.
func pathOf(device string) string { return fmt.Sprintf("%s/%s.%d.undo", Dir, device, namespaceID()) }

// namespaceID prefers the namespace's cookie, which Linux has had since 5.14, to its inode
// number, which a later namespace may get again.
func namespaceID() uint64 {
	if fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err == nil {
		defer unix.Close(fd)
		if cookie, err := unix.GetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_NETNS_COOKIE); err == nil {
			return cookie
		}
	}
	var stat unix.Stat_t
	_ = unix.Stat("/proc/thread-self/ns/net", &stat) // Without /proc, no sysctl can be changed either.
	return stat.Ino
}

// lock opens and locks a file. It returns fs.ErrNotExist if the holder of the lock removed it.
func lock(path string, openFlags, lockFlags int) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOFOLLOW|openFlags, 0o600)
	if err != nil {
		return nil, err
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Flock(int(file.Fd()), unix.LOCK_EX|lockFlags)
	}
	var stat unix.Stat_t
	if err == nil && unix.Fstat(int(file.Fd()), &stat) == nil && stat.Nlink == 0 {
		err = fs.ErrNotExist
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// Open undoes what a crash has left in the device's log, and returns the log empty. The caller
// must hold the device, so that only a clean-up can have the lock. If Dir cannot be written,
// the log is kept in memory.
func Open(device string) (*Log, error) {
	for {
		_ = os.Mkdir(Dir, 0o755) // Opening the file shows any failure.
		file, err := lock(pathOf(device), os.O_CREATE, 0)
		if err == nil {
			l := load(device, file)
			return l, l.revertAll()
		}
		if _, noDir := os.Stat(Dir); noDir != nil || !errors.Is(err, fs.ErrNotExist) {
			return &Log{Device: device}, nil
		}
	}
}

// HasFile reports whether the log would survive a crash.
func (l *Log) HasFile() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.file != nil
}

// Await waits until the owner of a device's log has ended. It returns the log if the owner
// abandoned it, and otherwise nil.
func Await(device string) (*Log, error) { return adopt(device, 0) }

// Abandoned returns the logs of this network namespace whose owners have crashed.
func Abandoned() (logs []*Log, failures error) {
	paths, _ := filepath.Glob(pathOf("*")) // The pattern is valid.
	for _, path := range paths {
		device, _, _ := strings.Cut(filepath.Base(path), ".")
		l, err := adopt(device, unix.LOCK_NB)
		if failures = errors.Join(failures, err); l != nil {
			logs = append(logs, l)
		}
	}
	return logs, failures
}

func adopt(device string, lockFlags int) (*Log, error) {
	switch file, err := lock(pathOf(device), 0, lockFlags); {
	case err == nil:
		return load(device, file), nil
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.EWOULDBLOCK):
		return nil, nil
	default:
		return nil, err
	}
}
