package mgmt

import (
	"context"
	"errors"
	stdlog "log"
	"net"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"mapbr/config"
	"mapbr/internal/control/capture"
	"mapbr/internal/control/sampling"
	"mapbr/internal/control/talkers"
	"mapbr/internal/control/update"
	"mapbr/internal/reconcile"
)

// Limits on clients.
const (
	maxHeaderBytes = 8 << 10
	clientTimeout  = 10 * time.Second // to send a request, or to read a response
	idleTimeout    = 2 * time.Minute
	shutdownGrace  = time.Second
)

// A Server serves the management socket and the metrics of one relay.
type Server struct {
	socket  *socket
	metrics net.Listener // nil when they are off
	timeout time.Duration

	relay    Relay
	log      zerolog.Logger
	started  time.Time
	updates  *update.Manager
	reloader *reloader
	drains   drainRecord
	captures *capture.Hub
	meter    *talkers.Meter     // nil if the relay cannot sample
	repairs  *reconcile.Repairs // of the socket file
}

// Listen opens the socket and the metrics address. A relay calls it first, so that a
// second relay fails before it touches a device. Clients wait until Serve is called. The
// caller must Close the server.
func Listen(cfg *config.Config) (*Server, error) {
	socket, err := listenSocket(cfg.Mgmt.Socket)
	if err != nil {
		return nil, cfg.Problem("mgmt.socket", "cannot listen on %s: %v", cfg.Mgmt.Socket, err)
	}
	s := &Server{socket: socket, timeout: clientTimeout, started: time.Now()}
	if cfg.Mgmt.Metrics != "" {
		if s.metrics, err = net.Listen("tcp", cfg.Mgmt.Metrics); err != nil {
			return nil, errors.Join(cfg.Problem("mgmt.metrics", "%v; choose another address", err), socket.Close())
		}
	}
	return s, nil
}

// Close closes the socket and the metrics listener, if Serve has not already.
func (s *Server) Close() {
	s.socket.Close()
	if s.metrics != nil {
		s.metrics.Close()
	}
}

// Serve answers clients, and reloads whenever it is signalled on reload. Once
// ctx ends it returns, and applies no further configuration.
func (s *Server) Serve(ctx context.Context, relay Relay, reload <-chan os.Signal, log zerolog.Logger) error {
	s.relay, s.log = relay, log
	s.repairs = reconcile.NewRepairs(log, "socket")
	release, err := s.useUpdates()
	if err != nil {
		return err
	}
	defer release()
	_, kept := s.updates.Drained()
	s.drains.kept.Store(kept)
	s.reloader = newReloader(s.updates, log)
	s.captures = capture.NewHub(len(relay.Status().Workers), relay.SetObservers)
	if source, ok := relay.(sampling.Source); ok {
		s.meter = talkers.NewMeter(source)
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go s.reloader.follow(ctx, reload)

	var servers sync.WaitGroup
	var socketErr, metricsErr error
	metrics := s.metricsHandler()
	servers.Go(func() { socketErr = s.serve(ctx, s.socket, s.api(metrics)); cancel() })
	servers.Go(func() { reconcile.Loop(ctx, nil, s.mendSocket) })
	if s.metrics != nil {
		readOnly := http.NewServeMux()
		readOnly.Handle("GET /metrics", metrics)
		servers.Go(func() { metricsErr = s.serve(ctx, s.metrics, readOnly); cancel() })
	}
	servers.Wait()
	return errors.Join(socketErr, metricsErr)
}

func (s *Server) mendSocket() {
	_ = s.repairs.Mend(s.socket.path, reconcile.Check{Kind: "socket", What: "the socket file", Mend: s.socket.mend}) // it logs an error
}

// useUpdates finds the manager of the relay's changes. mapbr's own relay brings one, because it
// needs its live bindings before it forwards. For any other relay, the server opens one.
func (s *Server) useUpdates() (release func(), err error) {
	if own, ok := s.relay.(interface{ Updates() *update.Manager }); ok {
		s.updates = own.Updates()
		return s.updates.Stop, nil
	}
	file := s.relay.Config()
	if s.updates, err = update.Open(update.Options{Path: file.Path, File: file, Log: s.log}); err != nil {
		return nil, err
	}
	if c := s.updates.Config(); c.Table != file.Table {
		err = s.relay.Apply(c)
	}
	if drained, _ := s.updates.Drained(); drained && err == nil {
		err = s.relay.SetDrained(true)
	}
	if err != nil {
		s.updates.Close(err)
		return nil, err
	}
	s.updates.Start(s.relay.Apply)
	return func() { s.updates.Close(nil) }, nil
}

func (s *Server) serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:        markWork(handler),
		MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout:    s.timeout,
		WriteTimeout:   s.timeout,
		IdleTimeout:    idleTimeout,
		ConnContext:    func(ctx context.Context, conn net.Conn) context.Context { return withPeer(withConn(ctx, conn), conn) },
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ErrorLog:       stdlog.New(s.log, "", 0),
	}
	defer server.Close()
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(&connLimiter{Listener: listener}) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	_ = server.Shutdown(grace) // the deferred Close drops any connection that remains
	return nil
}
