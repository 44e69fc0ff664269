package brctl

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"mapbr/internal/format/value"
	"mapbr/internal/tool/cli"
	"mapbr/internal/tool/plan"
)

// planFlags are the flags of plan as they were typed.
type planFlags struct {
	ipv4, ipv6                        []string
	subscribers, delegated, brAddress string
}

func planCommand(opts *options) *cobra.Command {
	var f planFlags
	cmd := &cobra.Command{
		Use:   "plan --ipv4 PREFIX... --ipv6 PREFIX --subscribers N --delegated LENGTH",
		Short: "Write the rules for your address blocks",
		Long: `plan prints a MAP-E configuration that serves at least N subscribers. Each gets
a prefix of the given length, and as many ports as the IPv4 addresses allow.
Comments explain the result. If the blocks are too small, plan says what would
make them fit.`,
		Example: `  brctl plan --ipv4 198.18.0.0/20 --ipv6 2001:db8::/32 --subscribers 200000 --delegated 56
  brctl plan --ipv4 192.0.2.0/24 198.51.100.0/25 --ipv6 2001:db8::/36 --subscribers 5000 --delegated 56`,
		RunE: func(cmd *cobra.Command, args []string) error {
			f.ipv4 = append(f.ipv4, args...) // --ipv4 takes only the first of several words
			request, err := f.parse()
			if err != nil {
				return cli.Usagef("%v", err)
			}
			p, err := plan.Make(request)
			if err != nil {
				return err
			}
			for _, warning := range p.Warnings {
				cmd.PrintErrln("warning:", warning)
			}
			return opts.report(cmd, p, func(w io.Writer) { fmt.Fprint(w, p.Configuration) })
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&f.ipv4, "ipv4", nil, "the IPv4 blocks to share out, each a `PREFIX`")
	flags.StringArrayVar(&f.ipv6, "ipv6", nil, "the `PREFIX` that subscribers' prefixes come from")
	flags.StringVar(&f.subscribers, "subscribers", "", "serve at least `N` subscribers")
	flags.StringVar(&f.delegated, "delegated", "", "the `LENGTH` of each subscriber's prefix, such as 56")
	flags.StringVar(&f.brAddress, "br-address", "", "the relay's end of the tunnels (default: an `ADDRESS` of --ipv6 that no subscriber gets)")
	for _, name := range []string{"ipv4", "ipv6", "subscribers", "delegated"} {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
	return cmd
}

func (f planFlags) parse() (r plan.Request, err error) {
	for word := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(f.ipv4, " "), ",", " ")) {
		p, err := value.IPv4.Prefix(word)
		if err != nil {
			return r, fmt.Errorf("--ipv4: %w", err)
		}
		r.IPv4 = append(r.IPv4, p)
	}
	if len(r.IPv4) == 0 {
		return r, errors.New("--ipv4: is empty; write a prefix such as 192.0.2.0/24")
	}
	if len(f.ipv6) > 1 {
		return r, errors.New("--ipv6: takes one prefix; make a plan for each, with IPv4 blocks of its own")
	}
	if r.IPv6, err = value.IPv6.Prefix(f.ipv6[0]); err != nil {
		return r, fmt.Errorf("--ipv6: %w", err)
	}
	if r.Subscribers, err = strconv.ParseUint(f.subscribers, 10, 63); errors.Is(err, strconv.ErrRange) {
		return r, fmt.Errorf("--subscribers: %s is more than IPv4 has addresses and ports", f.subscribers)
	} else if err != nil || r.Subscribers == 0 {
		return r, fmt.Errorf("--subscribers: %q is not a number above 0; write digits alone, such as 200000", f.subscribers)
	}
	if r.Delegated, err = strconv.Atoi(strings.TrimPrefix(f.delegated, "/")); err != nil || r.Delegated < 1 || r.Delegated > 128 {
		return r, fmt.Errorf("--delegated: %q is not a prefix length; write one such as 56", f.delegated)
	}
	if f.brAddress != "" {
		if r.BRAddress, err = value.IPv6.Address(f.brAddress); err != nil {
			return r, fmt.Errorf("--br-address: %w", err)
		}
	}
	return r, nil
}
