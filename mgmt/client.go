package mgmt

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"syscall"
	"time"
)

// answerTimeout is how long a relay may take to begin its answer.
const answerTimeout = 10 * time.Second

// A Client talks to a relay through its socket.
type Client struct {
	socket string
	http   http.Client
}

// NewClient returns a client that connects to the socket for each call.
func NewClient(socket string) *Client {
	return &Client{socket, http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
		DisableKeepAlives:     true,
		ResponseHeaderTimeout: answerTimeout,
	}}}
}

// Status returns the relay's state.
func (c *Client) Status(ctx context.Context) (s Status, err error) {
	err = c.call(ctx, http.MethodGet, "status", nil, &s)
	return s, err
}

// Lookup asks who a query refers to, and decodes the answer into result.
func (c *Client) Lookup(ctx context.Context, query string, result any) error {
	return c.call(ctx, http.MethodGet, "lookup", url.Values{"query": {query}}, result)
}

// failure is the body of every answer but 200.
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
	request, err := http.NewRequestWithContext(ctx, method, "http://mapbr/v1/"+path+"?"+query.Encode(), nil)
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
	}
	return fmt.Errorf("no proper answer from the relay on %s: %w", c.socket, err)
}
