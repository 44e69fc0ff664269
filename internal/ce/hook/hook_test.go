package hook

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOutcomesAreLogged(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "/nowhere")
	for script, want := range map[string]string{
		`echo "$FACT/$NOTIFY_SOCKET"`: `"level":"info","output":"known/"`,
		"echo no >&2; exit 3":         `"error":"exit status 3","output":"no"`,
		"seq 100000":                  `"level":"info"`,
		"sleep 600":                   "was killed",
	} {
		var log strings.Builder
		r, path := NewRunner(zerolog.New(&log)), filepath.Join(t.TempDir(), "hook")
		if script == "sleep 600" {
			r.timeout = 50 * time.Millisecond
		}
		require.NoError(t, os.WriteFile(path, []byte("#!/bin/sh\n"+script), 0o755))
		r.Start(path, []string{"FACT=known"})
		<-r.Idle()
		assert.Contains(t, log.String(), want)
		assert.Less(t, log.Len(), 2*longestOutput)
	}
}

func TestAProgramThatHangsDoesNotHoldUpAStop(t *testing.T) {
	var log strings.Builder
	r, path := NewRunner(zerolog.New(&log)), filepath.Join(t.TempDir(), "hook")
	r.timeout = time.Hour
	require.NoError(t, os.WriteFile(path, []byte("#!/bin/sh\ntrap '' TERM INT\nsleep 60"), 0o755))
	r.Start(path, nil)
	r.Finish()
	assert.Contains(t, log.String(), "was killed")
}
