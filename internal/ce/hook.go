package ce

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mapbr/internal/ce/hook"
	"mapbr/internal/ce/lease"
	"mapbr/internal/format/tomlfile"
	"mapbr/internal/format/value"
)

func (c *Config) readHook(top *tomlfile.Table) {
	c.hook = tomlfile.Get(top, "hook", "", func(text string) (string, error) {
		path, err := value.Text(text)
		if err == nil && !filepath.IsAbs(path) {
			err = errors.New("needs the whole path of a program, such as /etc/mapbr/hook")
		}
		return path, err
	})
	if c.hook != "" && top.Has("sam") {
		top.Errorf("hook", "cannot go with [sam], which has no lease; remove one of them")
	}
}

// hookState is what the hook has been told. Changes that come while it runs share one call.
type hookState struct {
	runner  *hook.Runner
	due     bool
	program string       // of the latest call
	prefix  netip.Prefix // of the latest call
	facts   []string     // of the latest call, without the event and the lifetimes
}

// ready returns a channel that is closed when a call is due and can start.
func (h *hookState) ready() <-chan struct{} {
	if !h.due {
		return nil
	}
	return h.runner.Idle()
}

func (e *edge) runHook() {
	l := e.held()
	prefix, facts := leaseFacts(l, e.softwire)
	event := "bound"
	switch e.hook.due = false; {
	case !prefix.IsValid() && !e.hook.prefix.IsValid():
		return
	case !prefix.IsValid():
		event = "lost"
	case slices.Equal(facts, e.hook.facts) && e.hook.program == e.config.hook:
		event = "renewed"
	}
	e.callHook(event, prefix, facts, lifetimeFacts(l, prefix, time.Now()))
}

// runLastHook tells the hook that the lease it knows of is no longer kept, and waits for it.
func (e *edge) runLastHook() {
	e.hook.runner.Finish()
	if e.hook.prefix.IsValid() && e.config.hook != "" {
		e.callHook("stopped", netip.Prefix{}, nil, nil)
		e.hook.runner.Finish()
	}
}

func (e *edge) callHook(event string, prefix netip.Prefix, facts, lifetimes []string) {
	variables := slices.Concat(facts, lifetimes, []string{fact("EVENT", event), fact("INTERFACE", e.config.wan), fact("DEVICE", e.config.device)})
	if e.hook.prefix.IsValid() && e.hook.prefix != prefix {
		variables = append(variables, fact("OLD_PREFIX", e.hook.prefix))
	}
	e.hook.program, e.hook.prefix, e.hook.facts = e.config.hook, prefix, facts
	e.hook.runner.Start(e.config.hook, variables)
}

// leaseFacts returns the prefix in use, and the variables for a lease. s may be nil.
func leaseFacts(l lease.Lease, s *softwire) (prefix netip.Prefix, facts []string) {
	if len(l.Prefixes) == 0 {
		return prefix, nil
	}
	if prefix = l.Prefixes[0]; s != nil {
		prefix = s.held
		facts = append(facts, fact("MODE", s.mode()), fact("TUNNEL_ADDRESS", s.self.IPv6Address), fact("RELAY", s.relay()))
	}
	if s != nil && s.own != nil {
		ports := s.self.Ports
		facts = append(facts, fact("IPV4", s.self.IPv4), fact("PSID", ports.ID), fact("PSID_LENGTH", ports.Length), fact("PSID_OFFSET", ports.Offset))
	}
	return prefix, append(facts,
		fact("PREFIX", prefix), fact("PREFIXES", l.Prefixes...), fact("ON_LINK", l.OnLink), fact("DNS", l.DNS...), fact("SEARCH", l.Search...))
}

func lifetimeFacts(l lease.Lease, prefix netip.Prefix, now time.Time) []string {
	i := slices.IndexFunc(l.Valid, func(p lease.Prefix) bool { return p.Prefix == prefix })
	if i < 0 {
		return nil
	}
	preferred, valid := l.Valid[i].Lifetimes(now)
	seconds := func(d time.Duration) int { return int(min(d/time.Second, math.MaxInt32)) }
	return []string{fact("PREFERRED_LIFETIME", seconds(preferred)), fact("VALID_LIFETIME", seconds(valid))}
}

// fact returns a variable whose values are separated by spaces.
func fact[T any](name string, values ...T) string {
	words := make([]string, len(values))
	for i, v := range values {
		words[i] = fmt.Sprint(v)
	}
	return "MAPCE_" + name + "=" + strings.Join(words, " ")
}
