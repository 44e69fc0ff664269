package mgmt

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"mapbr/internal/control/capture"
)

// These are the default and the largest limits of a capture.
const (
	DefaultCaptureCount    = 1000
	DefaultCaptureDuration = time.Minute

	maxCaptureCount    = 1_000_000
	maxCaptureDuration = 24 * time.Hour
	maxSnap            = 1 << 18
)

// CaptureRequest says which frames to capture. A frame must match every filter that is
// set.
type CaptureRequest struct {
	Subscriber string   // written as for a lookup
	Port       string   // the name of a port, or else a TCP or UDP port number
	Verdicts   []string // the frame has one of these verdicts,
	Drops      bool     // or, if this is set, it was dropped

	Count    int           // 0: DefaultCaptureCount
	Duration time.Duration // 0: DefaultCaptureDuration
	Snap     int           // the most bytes of each frame; 0: all

	Filter string // the name of a [[filter]] that has matched the frame
}

// CaptureStart is the first event of a capture. It is sent once every worker has the
// filter.
type CaptureStart struct {
	Ports   []string `json:"ports"`
	Watched []string `json:"watched,omitempty"` // the addresses that Subscriber resolved to
}

// A Packet is a captured frame as it arrived, and its verdict.
type Packet struct {
	UnixMicro int64  `json:"unix_micro"`
	Port      string `json:"port"`
	Worker    int    `json:"worker"`
	Verdict   string `json:"verdict"`
	Length    int    `json:"length"` // the frame's whole length, before Snap cut it
	Frame     []byte `json:"frame"`
	// Reassembled marks a datagram that the relay reassembled from fragments.
	Reassembled bool `json:"reassembled,omitempty"`
}

// CaptureSummary is the last event of a capture.
type CaptureSummary struct {
	Captured uint64 `json:"captured"`
	Shed     uint64 `json:"shed"`   // frames left out so as not to slow the workers
	Reason   string `json:"reason"` // "count", "duration" or "stopped"
}

func (s *Server) capture(c *call) (any, error) {
	selection := capture.Selection{
		Subscriber: c.query.Get("subscriber"), Port: c.query.Get("port"), Verdicts: c.query["verdict"], Drops: c.flag("drops", false),
		MatchedBy: c.query.Get("filter"),
	}
	count := uint64(positive(c, "count", DefaultCaptureCount, maxCaptureCount, strconv.Atoi))
	duration := positive(c, "duration", DefaultCaptureDuration, maxCaptureDuration, time.ParseDuration)
	snap := positive(c, "snap", maxSnap, maxSnap, strconv.Atoi)
	if c.invalid != nil {
		return nil, c.invalid
	}
	cfg := s.relay.Config()
	filter, err := capture.NewFilter(selection, cfg)
	if err != nil {
		return nil, refusal{err, http.StatusBadRequest}
	}
	session, err := s.captures.Start(filter, snap)
	if err != nil {
		return nil, refusal{err, http.StatusTooManyRequests}
	}
	defer session.Close()
	s.log.Info().Str("request", c.query.Encode()).Msg("capturing")

	sink := &packetSink{out: c.stream()}
	for _, port := range cfg.Ports {
		sink.ports = append(sink.ports, port.Name)
	}
	ctx, cancel := context.WithTimeout(c.request.Context(), duration)
	defer cancel()
	if sink.out.send(event{Started: &CaptureStart{sink.ports, filter.Watched()}}) != nil || session.Run(ctx, count, sink) != nil {
		return nil, nil // the client has gone
	}
	summary := CaptureSummary{Reason: "duration"}
	if summary.Captured, summary.Shed = session.Totals(); summary.Captured == count {
		summary.Reason = "count"
	} else if c.request.Context().Err() != nil {
		summary.Reason = "stopped"
	}
	_ = sink.out.send(event{Ended: &summary}) // a client that has gone cannot be told
	return nil, nil
}

type packetSink struct {
	out    *stream
	ports  []string
	packet Packet
}

func (p *packetSink) Frame(f capture.Frame) error {
	p.packet = Packet{f.Time.UnixMicro(), p.ports[f.Port], f.Worker, f.Verdict.String(), f.Length, f.Data, f.Reassembled}
	return p.out.send(event{Packet: &p.packet})
}

func (p *packetSink) Idle() error { return p.out.flush() }
