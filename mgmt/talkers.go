package mgmt

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"time"

	"mapbr/internal/control/talkers"
)

const (
	defaultTalkersDuration, maxTalkersDuration = 2 * time.Second, 5 * time.Minute
	defaultTalkersLimit, maxTalkersLimit       = 20, 1000
)

// TalkersRequest says which subscribers to find.
type TalkersRequest struct {
	Drops    bool          // count only dropped packets
	ByBits   bool          // rank by bits instead of packets
	Duration time.Duration // 0: two seconds
	Limit    int           // the most subscribers to list; 0: twenty
}

// Talkers is the result of sampling the traffic for a while.
type Talkers struct {
	Talkers     []Talker `json:"talkers"` // the largest first
	Seconds     float64  `json:"seconds"`
	All         Estimate `json:"all"`
	Unnamed     Estimate `json:"unnamed"`      // what is neither from a subscriber nor for one
	LostSamples int      `json:"lost_samples"` // all estimates are raised in proportion
}

// A Talker is a subscriber, named as in a lookup, and its traffic both ways. A sender that is
// no subscriber has only its IPv6Address.
type Talker struct {
	Domain       string       `json:"domain"`
	IPv4         string       `json:"ipv4"`
	PSID         int          `json:"psid"`
	PSIDLength   int          `json:"psid_length"`
	IPv6Prefix   netip.Prefix `json:"ipv6_prefix,omitzero"`
	IPv6Address  netip.Addr   `json:"ipv6_address"`
	LocalAddress netip.Addr   `json:"local_address,omitzero"` // of a SAM branch
	Estimate
	To   float64 `json:"to_packets_per_second"`
	From float64 `json:"from_packets_per_second"`
}

// An Estimate is traffic as its samples show it. It includes what was dropped.
type Estimate struct {
	Packets float64            `json:"packets_per_second"`
	Bits    float64            `json:"bits_per_second"`          // of the packets without their tunnel
	Error   float64            `json:"packets_per_second_error"` // Packets is this close, 19 times in 20
	Samples int                `json:"samples"`
	Drops   map[string]float64 `json:"drops"` // packets a second, by verdict
}

func (s *Server) talkers(c *call) (any, error) {
	request := talkers.Request{
		Drops: c.flag("drops", false), ByBits: c.flag("bits", false),
		Duration: positive(c, "duration", defaultTalkersDuration, maxTalkersDuration, time.ParseDuration),
		Limit:    positive(c, "limit", defaultTalkersLimit, maxTalkersLimit, strconv.Atoi),
	}
	switch {
	case c.invalid != nil:
		return nil, c.invalid
	case s.meter == nil:
		return nil, refuse(http.StatusNotImplemented, "this relay cannot sample its traffic")
	}
	report, err := s.meter.Measure(c.request.Context(), request)
	if errors.Is(err, talkers.ErrBusy) {
		return nil, refusal{err, http.StatusTooManyRequests}
	} else if err != nil { // If the client has gone instead, nobody reads this.
		return nil, refuse(http.StatusServiceUnavailable, "the relay is stopping")
	}
	result := Talkers{[]Talker{}, report.Seconds, Estimate(report.All), Estimate(report.Unnamed), report.LostSamples}
	for _, t := range report.Talkers {
		result.Talkers = append(result.Talkers,
			Talker{t.Domain, t.IPv4, t.PSID, t.PSIDLength, t.IPv6Prefix, t.IPv6Address, t.LocalAddress, Estimate(t.Rates), t.To, t.From})
	}
	return result, nil
}

// Talkers samples the traffic for the request's duration, and returns the subscribers that have most.
func (c *Client) Talkers(ctx context.Context, r TalkersRequest) (t Talkers, err error) {
	duration := cmp.Or(r.Duration, defaultTalkersDuration)
	patient := NewClient(c.socket)
	patient.timeout = c.timeout + duration
	err = patient.call(ctx, http.MethodGet, "talkers", url.Values{
		"drops": {strconv.FormatBool(r.Drops)}, "bits": {strconv.FormatBool(r.ByBits)},
		"duration": {duration.String()}, "limit": {strconv.Itoa(cmp.Or(r.Limit, defaultTalkersLimit))},
	}, &t)
	return t, err
}
