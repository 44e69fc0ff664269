// Command mapbr-bench measures mapbr against testpmd and VPP, and makes traffic for hardware
// generators. docs/benchmarks.md has the method.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"mapbr/internal/tool/cli"
)

func main() {
	root := &cobra.Command{Use: "mapbr-bench", Short: "Measure mapbr"}
	root.AddCommand(runCommand(), docsCommand(), trafficCommand())
	os.Exit(cli.Execute(root))
}
