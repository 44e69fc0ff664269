package dpdk

/*
#include <rte_log.h>
#include "log.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"mapbr/internal/tool/logging"
)

// DPDK's log, and all that its libraries print, comes through a socket that never blocks.
// So a driver that logs from a worker loses its message rather than wait.
var log struct {
	sync.Mutex
	fd  int
	out zerolog.Logger
	buf [2048]byte
}

func captureLog(out zerolog.Logger) error {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if C.log_to(C.int(fds[1])) != 0 {
		return errors.New("cannot redirect DPDK's log")
	}
	log.fd, log.out = fds[0], out
	return nil
}

// takeErrors returns the errors that DPDK has logged since the last call.
// All that it says is passed on at debug level.
func takeErrors() (errs []string) {
	log.Lock()
	defer log.Unlock()
	logging.CountDropped(uint64(C.log_take_dropped()))
	for {
		n, err := unix.Read(log.fd, log.buf[:])
		if err != nil || n == 0 {
			return errs
		}
		text := strings.Join(strings.Fields(string(log.buf[1:n])), " ")
		if log.buf[0] == C.LOG_PRINTED {
			log.out.Warn().Msg("DPDK: " + text)
			continue
		}
		log.out.Debug().Msg("DPDK: " + text)
		if log.buf[0] <= C.RTE_LOG_ERR {
			errs = append(errs, text)
		}
	}
}

// ForwardLog logs DPDK's errors as warnings until stop is called. Before that,
// they only appear in the error of the call that failed.
func ForwardLog() (stop func()) {
	takeErrors()
	done := make(chan struct{})
	go func() {
		for tick := time.Tick(250 * time.Millisecond); ; {
			select {
			case <-tick:
				for _, text := range takeErrors() {
					log.out.Warn().Msg("DPDK: " + text)
				}
			case <-done:
				return
			}
		}
	}()
	return func() { done <- struct{}{} }
}

// failure returns an error that ends with the errors that DPDK has logged.
func failure(format string, args ...any) error {
	const most = 3 // the first say why; the rest only that callers failed too
	if errs := takeErrors(); len(errs) > 0 {
		return fmt.Errorf("%s (DPDK says: %s)", fmt.Sprintf(format, args...), strings.Join(errs[:min(len(errs), most)], "; "))
	}
	return fmt.Errorf(format, args...)
}
