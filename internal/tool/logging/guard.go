package logging

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// stalledAfter is how long a write may wait before its file counts as stalled.
const stalledAfter = time.Second

// A guardedFile writes to a copy of a descriptor. While a write is stalled, the descriptor itself
// leads to /dev/null. Go reports a crash straight to standard error with all goroutines stopped,
// so a crash would otherwise wait there for ever, and leave the relay's routes in place.
type guardedFile struct {
	copy               *os.File
	fd, copyFD, nullFD int
}

func newGuardedFile(f *os.File) (*guardedFile, error) {
	g := &guardedFile{fd: int(f.Fd())}
	var err error
	if g.copyFD, err = unix.FcntlInt(uintptr(g.fd), unix.F_DUPFD_CLOEXEC, unix.Stderr+1); err != nil {
		return nil, err
	}
	g.copy = os.NewFile(uintptr(g.copyFD), f.Name())
	if g.nullFD, err = unix.Open(os.DevNull, unix.O_WRONLY|unix.O_CLOEXEC, 0); err != nil {
		return nil, errors.Join(err, g.copy.Close())
	}
	return g, nil
}

func (g *guardedFile) Write(b []byte) (int, error) {
	diverted := make(chan error, 1)
	stall := time.AfterFunc(stalledAfter, func() { diverted <- unix.Dup3(g.nullFD, g.fd, 0) })
	n, err := g.copy.Write(b)
	if !stall.Stop() && <-diverted == nil {
		err = errors.Join(err, unix.Dup3(g.copyFD, g.fd, 0))
	}
	return n, err
}
