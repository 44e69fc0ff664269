package mgmt

import (
	"context"
	"net"
	"net/http"
	"slices"
	"sync"
)

const maxConnections = 128

// A connLimiter is a listener that limits its open connections. At the limit it closes the one
// that has waited longest for its client, so that silent or stuck clients cannot lock others out.
type connLimiter struct {
	net.Listener
	mu   sync.Mutex
	open []*limitedConn // by the time of their last change, oldest first
}

type limitedConn struct {
	net.Conn
	limiter *connLimiter
	// The server is at work if a handler runs and is not writing. Otherwise it waits for the client.
	handlers, writes int
}

func (c *limitedConn) waits() bool { return c.handlers == 0 || c.writes > 0 }

func (l *connLimiter) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) >= maxConnections {
		oldest := max(slices.IndexFunc(l.open, (*limitedConn).waits), 0)
		l.open[oldest].Conn.Close()
		l.open = slices.Delete(l.open, oldest, oldest+1)
	}
	c := &limitedConn{Conn: conn, limiter: l}
	l.open = append(l.open, c)
	return c, nil
}

// count changes one of the connection's counts, and moves the connection to the end of the list.
func (c *limitedConn) count(n *int, change int) {
	l := c.limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	*n += change
	if i := slices.Index(l.open, c); i >= 0 {
		l.open = append(slices.Delete(l.open, i, i+1), c)
	}
}

func (c *limitedConn) Write(b []byte) (int, error) {
	c.count(&c.writes, 1)
	defer c.count(&c.writes, -1)
	return c.Conn.Write(b)
}

// CloseWrite lets package http deliver a refusal to a client that is still sending.
func (c *limitedConn) CloseWrite() error {
	if conn, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return conn.CloseWrite()
	}
	return nil
}

func (c *limitedConn) Close() error {
	l := c.limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open = slices.DeleteFunc(l.open, func(open *limitedConn) bool { return open == c })
	return c.Conn.Close()
}

type connKey struct{}

// withConn is the ConnContext of a server that listens on a connLimiter.
func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// markWork tells the connLimiter while a handler runs. A request with a body does not count,
// because its handler may be waiting for the body.
func markWork(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c, ok := r.Context().Value(connKey{}).(*limitedConn); ok && r.ContentLength == 0 {
			c.count(&c.handlers, 1)
			defer c.count(&c.handlers, -1)
		}
		handler.ServeHTTP(w, r)
	})
}
