package mgmt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	lockSuffix    = ".lock"
	socketMode    = 0o660
	maxSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1
)

var errLive = errors.New("another relay is running on it; stop that one, or give this one its own [mgmt] socket")

// A socket is a Unix listener, and the lock that keeps other relays off its path.
type socket struct {
	path string

	mu       sync.Mutex
	listener *net.UnixListener
	file     fs.FileInfo // of the listener
	lock     *os.File
	closed   bool
}

func listenSocket(path string) (*socket, error) {
	if len(path) > maxSocketPath {
		return nil, fmt.Errorf("the path is longer than the %d bytes that Linux allows; shorten [mgmt] socket", maxSocketPath)
	}
	lock, err := lockPath(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%w; set [mgmt] socket to a path that this user may write", err)
	} else if err != nil {
		return nil, err
	}
	s := &socket{path: path, lock: lock}
	if err := s.listen(); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return s, nil
}

func (s *socket) listen() error {
	listener, err := bind(s.path)
	if err != nil {
		return err
	}
	file, err := os.Lstat(s.path)
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	s.listener, s.file = listener.(*net.UnixListener), file
	s.listener.SetUnlinkOnClose(false) // By then the path may name another file.
	return nil
}

// lockPath takes a file lock, so that only one of two relays that start together gets the
// socket. The lock ends with the process. The file stays, because removing it would race
// with the next relay.
func lockPath(path string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(path+lockSuffix, os.O_RDONLY|os.O_CREATE|unix.O_NOFOLLOW, socketMode)
	if err != nil {
		return nil, err
	}
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = errLive
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

func bind(path string) (net.Listener, error) {
	if err := removeStale(path); err != nil {
		return nil, err
	}
	// Linux creates the file with the socket's mode. Setting that first means that the
	// file is never open to all users.
	private := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (err error) {
		controlErr := c.Control(func(fd uintptr) { err = unix.Fchmod(int(fd), socketMode) })
		return errors.Join(controlErr, err)
	}}
	listener, err := private.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, socketMode); err != nil { // the umask may have cleared the group's bits
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("a file of that name exists and is not a socket; remove it, or change [mgmt] socket")
	}
	conn, err := net.Dial("unix", path)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	case err != nil:
		return err
	}
	return errors.Join(errLive, conn.Close())
}

// isAt reports whether the path still names the file.
func isAt(file fs.FileInfo, path string) bool {
	now, err := os.Lstat(path)
	return err == nil && os.SameFile(file, now)
}

// mend makes the lock file and the socket file again, if they were removed or replaced.
// It takes neither from another relay.
func (s *socket) mend() (changed bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false, nil
	}
	if info, err := s.lock.Stat(); err == nil && !isAt(info, s.path+lockSuffix) {
		lock, err := lockPath(s.path)
		if err != nil {
			return false, err
		}
		s.lock.Close()
		s.lock, changed = lock, true
	}
	if isAt(s.file, s.path) {
		return changed, nil
	}
	old := s.listener
	if err := s.listen(); err != nil {
		return false, err
	}
	return true, old.Close()
}

func (s *socket) current() *net.UnixListener {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.listener
}

// Accept goes on with the new listener when mend replaces one.
func (s *socket) Accept() (net.Conn, error) {
	for {
		listener := s.current()
		if conn, err := listener.Accept(); err == nil || listener == s.current() {
			return conn, err
		}
	}
}

func (s *socket) Addr() net.Addr { return s.current().Addr() }

// Close removes the socket, and only then lets another relay have the path.
func (s *socket) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed && isAt(s.file, s.path) {
		err = os.Remove(s.path)
	}
	s.closed = true
	return errors.Join(err, s.listener.Close(), s.lock.Close())
}
