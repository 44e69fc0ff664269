package lcore

import (
	"os"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestNoWorkerCanGetTheMainThread(t *testing.T) {
	threads := make(chan int)
	for range 100 { // which uses up every idle thread
		go func() {
			runtime.LockOSThread()
			threads <- unix.Gettid()
			<-t.Context().Done()
		}()
		require.NotEqual(t, os.Getpid(), <-threads)
	}
}
