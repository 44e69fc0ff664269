// Package testbed runs the real programs for end-to-end tests.
package testbed

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Root returns the top of the source tree.
var Root = sync.OnceValue(func() string {
	out, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		panic(err)
	}
	return filepath.Dir(strings.TrimSpace(string(out)))
})

var build = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("make", "-C", Root(), "build").CombinedOutput()
})

// Program returns the path of "mapbr", "brctl" or "mapce", built from the present source.
func Program(t testing.TB, name string) string {
	t.Helper()
	out, err := build()
	require.NoError(t, err, "make build: %s", out)
	return filepath.Join(Root(), "bin", name)
}

// A Result is what a program did.
type Result struct {
	Stdout, Stderr string
	Status         int
}

// Run runs one of the programs to its end.
func Run(t testing.TB, name string, args ...string) Result {
	t.Helper()
	return RunCommand(t, exec.CommandContext(t.Context(), Program(t, name), args...))
}

// RunCommand runs a command to its end.
func RunCommand(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		require.NoError(t, err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Dir returns a temporary directory whose path is short enough for a socket.
func Dir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "mapbr-test-")
	require.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// WriteFile writes a file into dir, and returns its path.
func WriteFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}
