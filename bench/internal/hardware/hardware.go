// Package hardware writes captures of valid traffic for a relay's own configuration, which TRex
// and pktgen-DPDK then send from real NICs.
package hardware

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"mapbr/bench/internal/workload"
	"mapbr/internal/capfile"
	"mapbr/internal/config"
)

// Options shape the traffic.
type Options struct {
	Flows int
	Sizes []int // of the IPv4 packets, taken in turn
	// RelayMACs, by direction, stand in for those that the configuration leaves to the device.
	RelayMACs [2]net.HardwareAddr
}

// Write puts to-subscribers.pcap and from-subscribers.pcap in dir, and returns their paths.
func Write(cfg *config.Config, o Options, dir string) (paths []string, err error) {
	flows, err := workload.Flows(cfg.Table, o.Flows)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	for _, d := range []workload.Direction{workload.ToSubscribers, workload.FromSubscribers} {
		link, err := entrance(cfg.Ports, d, o.RelayMACs[d])
		if err != nil {
			return nil, err
		}
		path := filepath.Join(dir, fmt.Sprintf("%v-subscribers.pcap", d))
		if err := writeCapture(path, workload.Whole(flows, d, o.Sizes...).On(link)); err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// entrance returns the link of the first port that takes traffic in that direction.
func entrance(ports []config.Port, d workload.Direction, relayMAC net.HardwareAddr) (workload.Link, error) {
	for _, p := range ports {
		side, wrongWay, flag, link := p.IPv4, config.FacesDomain, "--ipv4-mac", workload.InternetLink
		if d == workload.FromSubscribers {
			side, wrongWay, flag, link = p.IPv6, config.FacesInternet, "--ipv6-mac", workload.AccessLink
		}
		if side == nil || side.Faces == wrongWay {
			continue
		}
		if relayMAC == nil {
			relayMAC = p.MAC
		}
		if relayMAC == nil {
			return link, fmt.Errorf("port %q has no mac; give the one that brctl status shows with %s", p.Name, flag)
		}
		if side.GatewayMAC != nil {
			link.Gateway = side.GatewayMAC.String()
		}
		link.Relay, link.VLAN = relayMAC.String(), side.VLAN
		return link, nil
	}
	return workload.Link{}, fmt.Errorf("no port takes traffic %v subscribers", d)
}

func writeCapture(path string, frames [][]byte) error {
	w, err := capfile.Create(path)
	if err != nil {
		return err
	}
	for i, frame := range frames {
		if err := w.Write(time.UnixMicro(int64(i)), frame); err != nil {
			return errors.Join(err, w.Close())
		}
	}
	return w.Close()
}
