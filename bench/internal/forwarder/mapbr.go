package forwarder

import (
	"context"
	"net"
	"slices"
	"time"

	"mapbr/internal/tool/workload"
	"mapbr/mgmt"
)

// Relay is a running mapbr.
type Relay struct {
	*Process
	*mgmt.Client
	Extras     *Extras
	MetricsURL string
	SocketPath string
	// StartTime is how long it took from the command to the first answer on its socket.
	StartTime time.Duration
}

// Mapbr starts a mapbr program with every setting but the domains and the ports at its default.
func Mapbr(ctx context.Context, m Machine, program string, w *workload.Workload) (*Relay, error) {
	return startMapbr(ctx, m, program, w, false)
}

// MapbrWithState is Mapbr with a state directory, which lies on the disk of $TMPDIR.
func MapbrWithState(ctx context.Context, m Machine, program string, w *workload.Workload) (*Relay, error) {
	return startMapbr(ctx, m, program, w, true)
}

func startMapbr(ctx context.Context, m Machine, program string, w *workload.Workload, withState bool) (*Relay, error) {
	metrics, err := freeAddress()
	if err != nil {
		return nil, err
	}
	r := &Relay{MetricsURL: "http://" + metrics + "/metrics"}
	r.Process, err = launch(func(p *Process) error {
		if r.Extras, err = NewExtras(w); err != nil {
			return err
		}
		p.onClose = r.Extras.Close
		settings := Settings{CPUs: []int{m.Worker}, Hugepages: m.Hugepages, Metrics: metrics, Device: p.memifDevice, Collector: r.Extras.Collector()}
		if err := settings.Write(p.dir, w); err != nil {
			return err
		}
		r.SocketPath = p.path(SocketFile)
		r.Client = mgmt.NewClient(r.SocketPath)
		defer func(start time.Time) { r.StartTime = time.Since(start) }(time.Now())
		answers := func() bool {
			_, err := r.Status(ctx)
			return err == nil
		}
		argv := []string{program, "run", "--config", p.path(ConfigFile)}
		if withState {
			argv = append(argv, "--state", p.path("state"))
		}
		return p.start(ctx, m, answers, argv...)
	})
	if err == nil {
		r.Extras.Start(ctx, r.Client)
	}
	return r, err
}

// LinksAreUp reports whether a relay answers, and has a link on every port. Until then it lacks next hops.
func LinksAreUp(ctx context.Context, relay *mgmt.Client) bool {
	status, err := relay.Status(ctx)
	return err == nil && !slices.ContainsFunc(status.Ports, func(p mgmt.PortStatus) bool { return !p.LinkUp })
}

func freeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}
