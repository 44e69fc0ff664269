package capture

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mapbr/config"
	"mapbr/dataplane"
	"mapbr/internal/format/textfile"
)

// A Selection says which frames to capture. A frame must match every field that is set.
type Selection struct {
	Subscriber string   // written as for brctl lookup
	Port       string   // the name of a port, or else a TCP or UDP port number
	MatchedBy  string   // the name of a [[filter]]
	Verdicts   []string // the frame has one of these verdicts,
	Drops      bool     // or, if this is set, it was dropped
}

const unset = -1

// A Filter is a Selection in the form that workers use.
type Filter struct {
	targets   []target
	link      int // a port of the relay, or unset
	number    int // a transport port, or unset
	matchedBy string
	verdicts  [256]bool
	dropsOnly bool // the filter wants no verdict that the fast path gives
}

// NewFilter resolves the selection's names. Later reloads do not affect the filter.
func NewFilter(s Selection, cfg *config.Config) (*Filter, error) {
	f := &Filter{link: unset, number: unset}
	if err := f.selectPort(s.Port, cfg.Ports); err != nil {
		return nil, err
	}
	if err := f.selectVerdicts(s.Verdicts, s.Drops); err != nil {
		return nil, err
	}
	if err := f.selectMatches(s.MatchedBy, cfg); err != nil {
		return nil, err
	}
	if s.Subscriber == "" {
		return f, nil
	}
	var err error
	f.targets, err = findTargets(s.Subscriber, cfg.Table)
	return f, err
}

// Watched describes the addresses that the filter looks for.
func (f *Filter) Watched() (watched []string) {
	for _, t := range f.targets {
		if t.name != "" {
			watched = append(watched, t.name)
		}
	}
	return watched
}

func (f *Filter) selectPort(port string, ports []config.Port) error {
	if port == "" {
		return nil
	}
	var names []string
	for i, p := range ports {
		if names = append(names, p.Name); p.Name == port {
			f.link = i
			return nil
		}
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return fmt.Errorf("no port is named %s; give one of %q, or a TCP or UDP port number", textfile.Quote(port), names)
	}
	f.number = int(number)
	return nil
}

func (f *Filter) selectMatches(name string, cfg *config.Config) error {
	var names []string
	for _, candidate := range cfg.Filters {
		names = append(names, candidate.Name)
	}
	if f.matchedBy = name; name == "" || slices.Contains(names, name) {
		return nil
	}
	if near := textfile.Nearest(name, names); near != "" {
		return fmt.Errorf("no filter is named %s; did you mean %s?", textfile.Quote(name), textfile.Quote(near))
	}
	return fmt.Errorf("no filter is named %s; brctl stats lists the filters", textfile.Quote(name))
}

func (f *Filter) selectVerdicts(names []string, drops bool) error {
	for _, name := range names {
		if err := checkVerdict(name); err != nil {
			return err
		}
	}
	f.dropsOnly = true
	for _, v := range allVerdicts() {
		if len(names) == 0 && !drops || drops && v.IsDrop() || slices.Contains(names, v.String()) {
			f.verdicts[v] = true
			f.dropsOnly = f.dropsOnly && !v.ForwardsTraffic()
		}
	}
	return nil
}

func allVerdicts() []dataplane.Verdict { return append(dataplane.Verdicts(), dataplane.Held) }

// Verdicts returns the names of the verdicts that a captured frame can have.
func Verdicts() (names []string) {
	for _, v := range allVerdicts() {
		if shownAs(v.String()) == "" {
			names = append(names, v.String())
		}
	}
	return names
}

// shownAs returns what a capture shows in place of a verdict that is decided only after
// the frame was observed. For all other verdicts it returns "".
func shownAs(verdict string) string {
	switch {
	case verdict == "drop_tx_full":
		return "forwarded"
	case verdict == "reassembled", strings.HasPrefix(verdict, "drop_fragment_") && verdict != "drop_fragment_ring_full":
		return strconv.Quote(dataplane.Held.String())
	}
	return ""
}

func checkVerdict(name string) error {
	if slices.Contains(Verdicts(), name) {
		return nil
	}
	if slices.ContainsFunc(allVerdicts(), func(v dataplane.Verdict) bool { return v.String() == name }) {
		return fmt.Errorf("%s is decided too late for a capture, which shows those frames as %s", name, shownAs(name))
	}
	if near := textfile.Nearest(name, Verdicts()); near != "" {
		return fmt.Errorf("no verdict is named %s; did you mean %s?", textfile.Quote(name), near)
	}
	return fmt.Errorf("no verdict is named %s; brctl stats shows those that have occurred", textfile.Quote(name))
}

// matches reports whether a frame passes the filter, apart from its verdict.
func (f *Filter) matches(frame []byte, link int) bool {
	if f.link != unset && f.link != link {
		return false
	}
	needAddress, needNumber := len(f.targets) > 0, f.number != unset
	if !needAddress && !needNumber {
		return true
	}
	rest := ipPacket(frame)
	for depth := range maxDepth {
		h, ok := parseHeader(rest)
		if !ok {
			break
		}
		needAddress = needAddress && !f.concerns(&h, depth > 0)
		needNumber = needNumber && (!h.hasPorts() || int(h.ports.Src) != f.number && int(h.ports.Dst) != f.number)
		if !needAddress && !needNumber {
			return true
		}
		rest = h.inner()
	}
	return false
}

// concerns reports whether a header is to or from a target. A packet without ports matches
// every subscriber of a shared address, except as the source of an inner packet, whose
// outer header already identifies the sender.
func (f *Filter) concerns(h *header, nested bool) bool {
	for i := range f.targets {
		t := &f.targets[i]
		if !nested && t.isHiddenIn(h) {
			return true
		}
		if h.dst.And(t.mask) == t.base && (!h.hasPorts() || t.ports.Contains(h.ports.Dst)) {
			return true
		}
		if h.src.And(t.mask) == t.base {
			if h.hasPorts() && t.ports.Contains(h.ports.Src) || !h.hasPorts() && (!nested || t.ports.Length == 0) {
				return true
			}
		}
	}
	return false
}
