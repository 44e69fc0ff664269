package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"mapbr/internal/tool/logging"
)

// Logger returns the logger of a command that a person waits for. It writes readable lines to standard error.
func Logger(verbose bool) zerolog.Logger {
	if verbose {
		return logging.Text(os.Stderr).Level(zerolog.DebugLevel)
	}
	return logging.Text(os.Stderr).Level(zerolog.InfoLevel)
}

// LogFlags say how a service logs.
type LogFlags struct{ format, level string }

// Add gives the flags to a command.
func (f *LogFlags) Add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.format, "log-format", "text", "the `format` of the log: text or json")
	cmd.Flags().StringVar(&f.level, "log-level", "info", "the least `level` to log: "+strings.Join(logging.Levels, ", "))
}

var logFormats = map[string]func(io.Writer) zerolog.Logger{"text": logging.Text, "json": logging.JSON}

// flushTimeout is how long a service that has stopped waits for standard error.
const flushTimeout = 2 * time.Second

// RunService calls run with a log that never blocks. The first line gives the version and the
// configuration's path. An error goes through the log too, so that it cannot hold up the exit.
func (f *LogFlags) RunService(cmd *cobra.Command, configPath string, verbose bool, run func(zerolog.Logger) error) error {
	formatName := strings.ToLower(f.format)
	format, known := logFormats[formatName]
	if !known {
		return Usagef("--log-format is text or json, not %q", f.format)
	}
	level, err := logging.ParseLevel(f.level)
	if err != nil {
		return Usagef("--log-level: %w", err)
	}
	if verbose {
		level = zerolog.DebugLevel
	}
	log, queue, err := logging.Start(format, level)
	if err != nil {
		return err
	}
	defer queue.Flush(flushTimeout)
	if absolute, err := filepath.Abs(configPath); err == nil {
		configPath = absolute
	}
	name := cmd.Root().Name()
	logging.Always(log).Str("version", version).Str("config", configPath).Msg("starting " + name)
	switch err := run(log); {
	case err == nil:
		return nil
	case formatName == "json":
		log.Error().Msg(err.Error())
	default:
		fmt.Fprintf(queue, "%s: %v\n", name, err)
	}
	return ErrReported
}
