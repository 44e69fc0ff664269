package mgmt

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"syscall"
	"time"
)

// answerTimeout is how long a relay may stay silent.
const answerTimeout = 15 * time.Second

// A Client talks to a relay through its socket.
type Client struct {
	socket  string
	timeout time.Duration
	http    http.Client
}

// NewClient returns a client that connects to the socket for each call.
func NewClient(socket string) *Client {
	c := &Client{socket: socket, timeout: answerTimeout}
	c.http.Transport = &http.Transport{DialContext: c.dial, DisableKeepAlives: true}
	return c
}

func (c *Client) dial(context.Context, string, string) (net.Conn, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: c.socket})
	if err != nil {
		return nil, err
	}
	return idleTimeoutConn{conn, c.timeout}, nil
}

// An idleTimeoutConn times out when the relay sends nothing for a while. A long response
// may take any time in all.
type idleTimeoutConn struct {
	*net.UnixConn
	timeout time.Duration
}

func (c idleTimeoutConn) Read(b []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.UnixConn.Read(b)
}

// Status returns the relay's state.
func (c *Client) Status(ctx context.Context) (s Status, err error) {
	err = c.call(ctx, http.MethodGet, "status", nil, &s)
	return s, err
}

// Stats returns the relay's counters.
func (c *Client) Stats(ctx context.Context) (s Stats, err error) {
	err = c.call(ctx, http.MethodGet, "stats", nil, &s)
	return s, err
}

// Totals is Stats without the rules.
func (c *Client) Totals(ctx context.Context) (s Stats, err error) {
	err = c.call(ctx, http.MethodGet, "stats", url.Values{"rules": {"false"}}, &s)
	return s, err
}

// SetDrained withdraws the relay's routes, or allows them again.
func (c *Client) SetDrained(ctx context.Context, drained bool) (s RouteStatus, err error) {
	path := "resume"
	if drained {
		path = "drain"
	}
	err = c.call(ctx, http.MethodPost, path, nil, &s)
	return s, err
}

// Lookup asks who a query refers to, and decodes the answer into result.
func (c *Client) Lookup(ctx context.Context, query string, result any) error {
	return c.call(ctx, http.MethodGet, "lookup", url.Values{"query": {query}}, result)
}

// failure is the body of every response whose status is not 200.
type failure struct {
	Error string `json:"error"`
}

func (c *Client) call(ctx context.Context, method, path string, query url.Values, result any) error {
	answer, err := c.open(ctx, method, path, query)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	return c.explain(json.NewDecoder(answer.Body).Decode(result))
}

// open returns an answer with status 200, whose body the caller closes.
func (c *Client) open(ctx context.Context, method, path string, query url.Values) (*http.Response, error) {
	return c.send(ctx, method, path, query, nil)
}

// send is open with a body.
func (c *Client) send(ctx context.Context, method, path string, query url.Values, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://mapbr/v1/"+path+"?"+query.Encode(), body)
	if err != nil {
		return nil, err
	}
	answer, err := c.http.Do(request)
	if err != nil {
		return nil, c.explain(errors.Unwrap(err))
	}
	if answer.StatusCode == http.StatusOK {
		return answer, nil
	}
	defer answer.Body.Close()
	var f failure
	if json.NewDecoder(answer.Body).Decode(&f) != nil || f.Error == "" {
		return nil, c.explain(errors.New(answer.Status))
	}
	return nil, errors.New(f.Error)
}

func (c *Client) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no relay is running on %s; start one, or name its socket with --socket", c.socket)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("permission denied on %s; only its owner and group may connect", c.socket)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the relay on %s has been silent for %v; it is still starting, or stuck", c.socket, c.timeout)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the relay on %s broke off its answer", c.socket)
	}
	return fmt.Errorf("no proper answer from the relay on %s: %w", c.socket, err)
}
