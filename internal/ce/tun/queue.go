package tun

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"mapbr/internal/ce/offload"
)

// queueLength is how many packets may wait for Serve. It covers 12 ms at 1 Gbit/s.
const queueLength = 1024

// A queue is the file of a TUN device. It stays out of Go's network poller, which would
// wake a thread for each packet, even while Serve is reading. No call blocks for long, so
// most bypass the scheduler too.
type queue struct {
	fd     int
	mu     sync.RWMutex // is held for reading while fd is in use
	closed bool
}

func openQueue(name string) (*queue, error) {
	const path = "/dev/net/tun"
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	q := &queue{fd: fd}
	if err := q.attach(name, 0); err != nil {
		return nil, errors.Join(err, q.close())
	}
	return q, nil
}

// attach makes the interface. It works again once that has been deleted. Index 0 means any.
func (q *queue) attach(name string, index int) error {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return fmt.Errorf("interface name %q: %w", name, err)
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_TUN_EXCL | unix.IFF_VNET_HDR)
	if index != 0 {
		err = unix.IoctlSetPointerInt(q.fd, unix.TUNSETIFINDEX, index)
	}
	if err == nil {
		err = unix.IoctlIfreq(q.fd, unix.TUNSETIFF, request)
	}
	if err == nil {
		err = unix.IoctlSetInt(q.fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4|unix.TUN_F_TSO6)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("interface %s exists; stop the mapce that has it, or choose another name", name)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("making interface %s needs root or CAP_NET_ADMIN", name)
	}
	return fmt.Errorf("making interface %s: %w", name, err)
}

// use calls f unless the queue is closed, and keeps it open until f returns.
func (q *queue) use(f func() error) error {
	q.mu.RLock()
	defer q.mu.RUnlock()
	if q.closed {
		return os.ErrClosed
	}
	return f()
}

func (q *queue) close() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	return unix.Close(q.fd)
}

var noOffload [offload.HeaderSize]byte

// Write hands one whole packet to the kernel. Any goroutine may call it.
func (q *queue) Write(p []byte) (int, error) {
	if err := q.use(func() error { return q.writePacket(p) }); err != nil {
		return 0, err
	}
	return len(p), nil
}

// read, write, writePacket and wait must be called within use. A frame is a packet behind
// its offload.Header.

func (q *queue) read(frame []byte) (int, error) { return q.transfer(unix.SYS_READ, frame) }

func (q *queue) write(frame []byte) error {
	_, err := q.transfer(unix.SYS_WRITE, frame)
	return err
}

func (q *queue) writePacket(p []byte) error {
	_, err := unix.Writev(q.fd, [][]byte{noOffload[:], p})
	return err
}

func (q *queue) transfer(call uintptr, frame []byte) (int, error) {
	n, _, errno := unix.RawSyscall(call, uintptr(q.fd), uintptr(unsafe.Pointer(&frame[0])), uintptr(len(frame)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// wait returns when there may be a packet, or after the timeout. A call that the scheduler
// knows of wakes its monitor thread, which costs more than a packet does. So the scheduler
// is told only once the device has been quiet for a while.
func (q *queue) wait(timeout time.Duration) {
	const quiet = 5 * time.Millisecond
	fds, limit := [1]unix.PollFd{{Fd: int32(q.fd), Events: unix.POLLIN}}, unix.NsecToTimespec(int64(quiet))
	if n, _, _ := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fds)), 1, uintptr(unsafe.Pointer(&limit)), 0, 0, 0); n == 0 {
		_, _ = unix.Poll(fds[:], int(timeout.Milliseconds())) // the next read reports any fault
	}
}

// pause sleeps for less than a millisecond, which time.Sleep cannot. A signal may cut it short.
func pause(d time.Duration) {
	length := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&length)), 0, 0)
}
