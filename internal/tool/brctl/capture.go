package brctl

import (
	"context"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"mapbr/internal/control/capture"
	"mapbr/internal/format/textfile"
	"mapbr/internal/tool/cli"
	"mapbr/internal/tool/lookup"
	"mapbr/mgmt"
)

func captureCommand(opts *options) *cobra.Command {
	var request mgmt.CaptureRequest
	var path string
	cmd := &cobra.Command{
		Use:   "capture",
		Short: "Show packets as they arrived, each with its verdict",
		Long: `Show packets as they arrived at the running relay, each with its verdict. A packet
must match all the flags given. A subscriber is named by either side, as for
lookup, and both of its directions are captured.

The capture ends at --count, after --duration or on Ctrl-C. Rather than slow its
workers, the relay leaves packets out of the capture, and counts them as shed.`,
		Example: `  brctl capture --drops
  brctl capture --subscriber 192.0.2.18:1232
  brctl capture --filter no-smtp
  brctl capture --port access --verdict drop_spoofed_port --write spoofed.pcapng
  brctl capture --subscriber 2001:db8:12:3400::/56 --write - | wireshark -k -i -`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkCapture(cmd, request, path, opts.json); err != nil {
				return err
			}
			return runCapture(cmd, opts, request, path)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&request.Subscriber, "subscriber", "s", "", "only this `address`, address and port, or prefix")
	flags.StringVarP(&request.Port, "port", "p", "", "only the relay's port of this `name`, or a TCP or UDP port number")
	flags.StringVar(&request.Filter, "filter", "", "only what the [[filter]] of this `name` matches")
	flags.StringSliceVar(&request.Verdicts, "verdict", nil, "only these verdicts, as `names` with commas between")
	flags.BoolVar(&request.Drops, "drops", false, "only drops, and any --verdict")
	flags.IntVarP(&request.Count, "count", "c", mgmt.DefaultCaptureCount, "end after so many packets")
	flags.DurationVar(&request.Duration, "duration", mgmt.DefaultCaptureDuration, "end after this long")
	flags.IntVar(&request.Snap, "snap", 0, "keep only the first `bytes` of each frame (default all)")
	flags.StringVarP(&path, "write", "w", "", "write pcapng to this `file`, or with - to standard output")

	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("subscriber", cobra.NoFileCompletions))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("verdict", cobra.FixedCompletions(capture.Verdicts(), cobra.ShellCompDirectiveNoFileComp)))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("port", opts.completePorts))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("filter", opts.completeFilters))
	return cmd
}

func (o *options) completeFilters(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	stats, _ := o.client().Stats(cmd.Context()) // without a relay, there are no filters to complete
	for _, f := range stats.Filters {
		names = append(names, f.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func (o *options) completePorts(cmd *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	status, _ := o.client().Status(cmd.Context()) // without a relay, there are no ports to complete
	for _, port := range status.Ports {
		names = append(names, port.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func checkCapture(cmd *cobra.Command, r mgmt.CaptureRequest, path string, json bool) error {
	if _, err := lookup.Parse(r.Subscriber); err != nil && cmd.Flags().Changed("subscriber") {
		return cli.Usagef("--subscriber: %w", err)
	}
	switch {
	case r.Count <= 0, r.Duration <= 0, r.Snap < 0:
		return cli.Usagef("--count, --duration and --snap must be above 0")
	case path == "-" && json:
		return cli.Usagef("--write - and --json both need standard output")
	case path == "-" && isTerminal(os.Stdout):
		return cli.Usagef("pcapng is not for a terminal; name a file, or pipe it")
	}
	return nil
}

// captured is what --json prints.
type captured struct {
	Packets []describedPacket `json:"packets,omitzero"` // absent if they were written to a file
	mgmt.CaptureSummary
}

type describedPacket struct {
	mgmt.Packet
	Summary string `json:"summary"`
}

func runCapture(cmd *cobra.Command, opts *options, request mgmt.CaptureRequest, path string) (err error) {
	var result captured
	file := &pcapngFile{path: path}
	defer file.close(&err)
	show := func(p mgmt.Packet) error { return printPacket(cmd.OutOrStdout(), p) }
	if path != "" {
		show = file.write
	} else if opts.json {
		result.Packets = []describedPacket{}
		show = func(p mgmt.Packet) error {
			result.Packets = append(result.Packets, describedPacket{p, capture.Describe(p.Frame)})
			return nil
		}
	}
	started := func(start mgmt.CaptureStart) error {
		if path != "" {
			if err := file.create(start.Ports); err != nil {
				return err
			}
		}
		cmd.PrintErrf("Capturing up to %s%s for %v.\n", textfile.Plural(request.Count, "packet"), ofWhom(start.Watched), request.Duration)
		return nil
	}

	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the program
	if result.CaptureSummary, err = opts.client().Capture(ctx, request, started, show); err != nil {
		return err
	}
	return opts.report(cmd, result, func(io.Writer) {
		cmd.PrintErrf("%s captured, %s shed.\n", textfile.Plural(int(result.Captured), "packet"), textfile.Count(result.Shed))
	})
}

func ofWhom(watched []string) string {
	if len(watched) == 0 {
		return ""
	}
	return " of " + strings.Join(watched, " and ")
}
