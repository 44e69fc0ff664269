package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"mapbr/bench/internal/report"
)

const (
	resultsFile = "performance.json"
	chartFile   = "performance.svg"
	pageFile    = "performance.md"
)

func docsCommand() *cobra.Command {
	var keepRows bool
	cmd := &cobra.Command{
		Use:   "docs RESULTS.json... DIRECTORY",
		Short: "Put a run's tables in " + pageFile + ", with its chart and results beside it",
		Long: "Put a run's tables in " + pageFile + ", with its chart and results beside it.\n" +
			"Several runs are merged, and a later one replaces the rows that an earlier one has too.",
		Args: cobra.MinimumNArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			return publish(args[:len(args)-1], args[len(args)-1], keepRows)
		},
	}
	cmd.Flags().BoolVar(&keepRows, "keep-rows", false, "refuse results that lack a row of those already in DIRECTORY")
	return cmd
}

func readResults(path string) (*report.Report, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	results := new(report.Report)
	if err := json.Unmarshal(data, results); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return results, nil
}

func mergeResults(paths []string) (*report.Report, error) {
	merged, err := readResults(paths[0])
	if err != nil {
		return nil, err
	}
	for _, path := range paths[1:] {
		later, err := readResults(path)
		if err != nil {
			return nil, err
		}
		if err := merged.Merge(later); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return merged, nil
}

// checkRows fails if publishing the results in dir would remove rows from its page.
func checkRows(results *report.Report, dir string) error {
	published, err := readResults(filepath.Join(dir, resultsFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	const shown = 5
	lost := results.Lacks(published)
	if len(lost) == 0 {
		return nil
	}
	return fmt.Errorf("these results are partial, and the page would lose %d of its rows, such as:\n  %s\n"+
		"measure those too, or run mapbr-bench docs without --keep-rows", len(lost), strings.Join(lost[:min(shown, len(lost))], "\n  "))
}

func publish(paths []string, dir string, keepRows bool) error {
	results, err := mergeResults(paths)
	if err != nil {
		return err
	}
	if len(results.Failures) > 0 {
		return fmt.Errorf("the results are from a run that failed: %s", results.Failures[0])
	}
	if keepRows {
		if err := checkRows(results, dir); err != nil {
			return err
		}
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
