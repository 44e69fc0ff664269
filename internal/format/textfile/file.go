package textfile

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// ReloadTimeout is how long a running program waits for an answer from a file.
const ReloadTimeout = 3 * time.Second

// ErrNoAnswer marks the error of a file that did not answer in time.
var ErrNoAnswer = errors.New("no answer")

// A File is a file that is open for reading. It may be a pipe, or lie on a file system that hangs.
type File struct {
	name    string
	timeout time.Duration // 0: wait for ever
	file    *os.File
	info    os.FileInfo
	buffer  []byte // A read that was given up may still write here.
	failure error  // set once a read was given up
}

// Open opens a file. Unless timeout is 0, no step waits longer than that for the file
// system, and a pipe has that long in all to deliver its contents.
func Open(path string, timeout time.Duration) (*File, error) {
	f := &File{name: path, timeout: timeout}
	err := within(timeout, func() (err error) {
		if f.file, err = openFile(path, timeout != 0); err != nil {
			return err
		}
		if f.info, err = f.file.Stat(); err != nil {
			f.file.Close()
		}
		return err
	}, func() { f.file.Close() })
	if err != nil {
		return nil, withoutPath(err)
	}
	if timeout != 0 {
		_ = f.file.SetReadDeadline(time.Now().Add(timeout)) // Only pipes and terminals take one.
	}
	return f, nil
}

// openFile gives only pipes and terminals to Go's poller. A file system may hang while the
// poller adds one of its files, and that would stop the whole program at the next garbage collection.
func openFile(path string, nonblocking bool) (*os.File, error) {
	if !nonblocking {
		return os.Open(path)
	}
	fd, err := openDescriptor(path, unix.O_NONBLOCK)
	if errors.Is(err, unix.EWOULDBLOCK) { // Another program, such as a file server, has yet to give up its lease.
		fd, err = openDescriptor(path, 0)
	}
	if err != nil {
		return nil, err
	}
	var stat unix.Stat_t
	if err = unix.Fstat(fd, &stat); err == nil && stat.Mode&unix.S_IFMT != unix.S_IFIFO && stat.Mode&unix.S_IFMT != unix.S_IFCHR {
		err = unix.SetNonblock(fd, false)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), path), nil
}

func openDescriptor(path string, flags int) (int, error) {
	for {
		if fd, err := unix.Open(path, flags|unix.O_RDONLY|unix.O_NOCTTY|unix.O_CLOEXEC, 0); !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}

// Size returns the size of a regular file, and 0 for a pipe.
func (f *File) Size() int64 { return f.info.Size() }

// Read reads from a file of any type.
func (f *File) Read(b []byte) (n int, err error) {
	if f.timeout == 0 || f.info.Mode()&(os.ModeNamedPipe|os.ModeCharDevice) == 0 {
		return f.read(b, f.file.Read)
	}
	if err = f.awaitWriter(); err == nil {
		n, err = f.file.Read(b)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("%w for %v from this pipe or device; put a regular file in its place", ErrNoAnswer, f.timeout)
	}
	return n, err
}

// awaitWriter waits until a read has something to tell. A pipe that has had no writer yet would read as empty.
func (f *File) awaitWriter() error {
	raw, err := f.file.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(fd uintptr) bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return ready > 0
	})
}

// ReadAt reads from a regular file.
func (f *File) ReadAt(b []byte, offset int64) (int, error) {
	return f.read(b, func(b []byte) (int, error) { return f.file.ReadAt(b, offset) })
}

func (f *File) read(b []byte, read func([]byte) (int, error)) (int, error) {
	switch {
	case f.timeout == 0:
		return read(b)
	case f.failure != nil:
		return 0, f.failure
	case len(f.buffer) < len(b):
		f.buffer = make([]byte, len(b))
	}
	n, own := 0, f.buffer[:len(b)]
	err := within(f.timeout, func() (err error) { n, err = read(own); return err }, nil)
	if errors.Is(err, ErrNoAnswer) {
		f.failure = err
		return 0, err
	}
	return copy(b, own[:n]), err
}

// ReadAll reads the whole file, which may have at most limit bytes. The error is Problems.
func (f *File) ReadAll(limit int) ([]byte, error) {
	if f.Size() > int64(limit) {
		return nil, tooLarge(f.name, limit)
	}
	return ReadAll(f.name, f, limit)
}

// Close closes the file.
func (f *File) Close() error {
	if f.failure != nil {
		return f.file.Close() // This only marks the file. The read closes it when it returns.
	}
	return within(f.timeout, f.file.Close, nil)
}

// maxHungCalls limits the threads that a hung file system can take, because Linux offers no way to end such a call.
const maxHungCalls = 100

var hungCalls atomic.Int32

// within runs a system call, and gives it up after the timeout, unless that is 0. If
// the call succeeds after it was given up, within calls any undo.
func within(timeout time.Duration, call func() error, undo func()) error {
	if timeout == 0 {
		return call()
	}
	if hungCalls.Load() >= maxHungCalls {
		return fmt.Errorf("%w to %d earlier reads; mend the file system that hangs, or restart", ErrNoAnswer, maxHungCalls)
	}
	result := make(chan error, 1)
	go func() { result <- call() }()
	select {
	case err := <-result:
		return err
	case <-time.After(timeout):
	}
	hungCalls.Add(1)
	go func() {
		if err := <-result; err == nil && undo != nil {
			undo()
		}
		hungCalls.Add(-1)
	}()
	return fmt.Errorf("%w for %v from its file system; mend that, or move the file to a local disk", ErrNoAnswer, timeout)
}
