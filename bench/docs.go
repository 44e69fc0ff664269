package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"mapbr/bench/internal/report"
)

const (
	resultsFile = "performance.json"
	chartFile   = "performance.svg"
	pageFile    = "performance.md"
)

func docsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "docs RESULTS.json DIRECTORY",
		Short: "Put a run's tables in " + pageFile + ", with its chart and results beside it",
		Args:  cobra.ExactArgs(2),
		RunE:  func(_ *cobra.Command, args []string) error { return publish(args[0], args[1]) },
	}
}

func publish(resultsPath, dir string) error {
	data, err := os.ReadFile(resultsPath)
	if err != nil {
		return err
	}
	results := new(report.Report)
	if err := json.Unmarshal(data, results); err != nil {
		return fmt.Errorf("%s: %w", resultsPath, err)
	}
	if len(results.Failures) > 0 {
		return fmt.Errorf("%s is from a run that failed: %s", resultsPath, results.Failures[0])
	}
	pagePath := filepath.Join(dir, pageFile)
	page, err := os.ReadFile(pagePath)
	if err != nil {
		return err
	}
	spliced, err := results.Splice(string(page))
	if err != nil {
		return fmt.Errorf("%s: %w", pagePath, err)
	}
	return errors.Join(os.WriteFile(pagePath, []byte(spliced), 0o644), save(results, dir))
}

// save writes the results, and the chart if they hold any workload of it.
func save(results *report.Report, dir string) error {
	data, err := json.MarshalIndent(results, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	if chart := results.Chart(); chart != "" {
		err = os.WriteFile(filepath.Join(dir, chartFile), []byte(chart), 0o644)
	}
	return errors.Join(err, os.WriteFile(filepath.Join(dir, resultsFile), append(data, '\n'), 0o644))
}
