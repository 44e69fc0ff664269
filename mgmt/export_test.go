package mgmt

import (
	"net"
	"time"
)

const (
	MaxConnections  = maxConnections
	MaxDomainSeries = maxDomainSeries
)

func (s *Server) SetTimeout(d time.Duration) { s.timeout = d }
func (c *Client) SetTimeout(d time.Duration) { c.timeout = d }
func (s *Server) MetricsAddr() net.Addr      { return s.metrics.Addr() }
