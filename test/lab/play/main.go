// Command play brings the lab up for a person, and removes it on Ctrl-C.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"text/template"

	"mapbr/test/lab"
)

var guide = template.Must(template.New("").Parse(`
The lab is up: {{.Scenario}}. Both homes have {{.Shared}}.

  lan1 - ce1 -+
              +- access (Kea) - relay (mapbr) - internet ({{.Server}})
  lan2 - ce2 -+

Each LAN has IPv6 too, from its CE's prefix. {{.Dir}}/ce1.toml is all that ce1 is told.

In another terminal, as root:

  export PATH={{.Bin}}:$PATH
  lab() { ip netns exec $(ip netns list | grep -o "^mapbr-{{.PID}}-[0-9]*-$1") "${@:2}"; }
  cd {{.Dir}}

Things to try:

  lab lan1 ping -c 3 -s 5000 {{.Server}}               # in fragments
  lab lan1 socat -u TCP:{{.Server}}:{{.WhoAmI}} -               # the address and port that the server sees
  lab lan2 socat -u TCP:{{.Server}}:{{.WhoAmI}} -               # the same address, and another port set
  lab lan1 socat -u TCP:[{{.Server6}}]:{{.WhoAmI}} -         # by IPv6, without NAT
  echo hello | lab lan1 socat - TCP:{{.Neighbour}}     # to the other home
  lab access tcpdump -ni ce1                            # IPv4 on its way through IPv6
  lab ce1 nft list map ip mapce-mapce0 tcp_mappings     # the NAT's mappings
  brctl --socket mapbr.sock top
  brctl dhcp decode $(brctl dhcp encode --config mapbr.toml --dialect {{.Scenario.Dialect}} --format hex)

Ctrl-C removes it all.
`))

func main() {
	var s lab.Scenario
	bin := flag.String("bin", "bin", "the directory of mapbr, brctl and mapce")
	flag.StringVar(&s.Mode, "mode", "map-e", "map-e, map-t, lw4o6 or 4rd")
	flag.StringVar(&s.Dialect, "dialect", "rfc7598", "rfc7598 or draft-04; 4rd has its own")
	flag.BoolVar(&s.Mesh, "mesh", false, "let the homes reach each other directly")
	flag.Parse()
	if s.Mode == "4rd" {
		s.Dialect = "4rd"
	}

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	t := new(session)
	defer t.cleanUp()
	if s.Mode == "lw4o6" && s.Mesh {
		t.Fatalf("lw4o6 has no mesh")
	}
	l := lab.New(t, *bin)
	l.Provision(s)
	if err := guide.Execute(os.Stdout, map[string]any{
		"Scenario": s, "Bin": *bin, "Dir": l.Dir, "PID": os.Getpid(),
		"Shared": lab.SharedAddress, "Server": lab.Server, "Server6": lab.Server6, "WhoAmI": lab.WhoAmIPort, "Neighbour": l.Homes[1].Echo(),
	}); err != nil {
		t.Fatalf("%v", err)
	}
	<-ctx.Done()
}

// A session stands in for a test.
type session struct {
	cleanups []func()
	failed   bool
}

func (s *session) Helper()                          {}
func (s *session) Cleanup(f func())                 { s.cleanups = append(s.cleanups, f) }
func (s *session) Failed() bool                     { return s.failed }
func (s *session) Logf(format string, args ...any)  { fmt.Fprintf(os.Stderr, format+"\n", args...) }
func (s *session) Skipf(format string, args ...any) { s.Fatalf(format, args...) }

func (s *session) Fatalf(format string, args ...any) {
	s.failed = true
	s.Logf("lab: "+format, args...)
	s.cleanUp()
	os.Exit(1)
}

func (s *session) cleanUp() {
	for _, f := range slices.Backward(s.cleanups) {
		f()
	}
}
