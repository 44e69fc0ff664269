package lcore

import (
	"fmt"
	"slices"

	"mapbr/config"
	"mapbr/internal/worker/dpdk"
)

// memoryNeeds say how much DPDK memory a relay needs on each NUMA node that has a port.
type memoryNeeds struct{ mbufs, frameSize int }

func newMemoryNeeds(c *config.Config, queues int) memoryNeeds {
	needs := memoryNeeds{mbufs: queues * (dpdk.MbufsPerQueue + len(c.Ports)*2*dpdk.RingSize)}
	for _, p := range c.Ports {
		needs.frameSize = max(needs.frameSize, dpdk.FrameSize(p.MTU))
	}
	return needs
}

func (needs memoryNeeds) bytes() int {
	const descriptorsAndDrivers = 32 << 20
	return dpdk.PoolBytes(needs.mbufs, needs.frameSize) + descriptorsAndDrivers
}

// MemoryPerNode returns the bytes of hugepages that a relay needs on each NUMA node that has a port.
func MemoryPerNode(c *config.Config) int { return newMemoryNeeds(c, max(len(c.DPDK.CPUs), 1)).bytes() }

func (e *Engine) openPorts(c *config.Config, cpus cpuRoles) error {
	needs := newMemoryNeeds(c, e.queues)
	e.frameSize = needs.frameSize
	env := dpdk.Environment{CPUs: cpus.others, Memory: needs.bytes(), ExtraArgs: c.DPDK.EALArgs, Log: e.log}
	devices := make([]dpdk.Device, len(c.Ports))
	for i, p := range c.Ports {
		devices[i] = dpdk.ParseDevice(p.Device).WithDefaults(e.queues, p.MTU)
		if err := devices[i].Check(e.queues, p.MTU); err != nil {
			return deviceProblem(c, i, err)
		}
		if devices[i].IsPCI() {
			env.PCI = append(env.PCI, devices[i].String())
		}
	}
	if err := e.initDPDK(c, env); err != nil {
		return err
	}
	for i, d := range devices {
		port, err := dpdk.Open(d)
		if err != nil {
			return deviceProblem(c, i, err)
		}
		e.ports = append(e.ports, port)
		if node := port.Node(); e.pools[node] == nil {
			pool, err := dpdk.NewPool(node, needs.mbufs, needs.frameSize)
			if err != nil {
				return c.Problem("dpdk.hugepages", "%v; reserve more on the NUMA node of port %q", err, c.Ports[i].Name)
			}
			e.pools[node] = pool
		}
	}
	for i, p := range c.Ports {
		port := e.ports[i]
		if limit := port.MaxMTU(); p.MTU > limit {
			return c.Problem(fmt.Sprintf("port[%d].mtu", i), "%d is more than the device takes; use at most %d", p.MTU, limit)
		}
		e.health[i].name = p.Name
		settings := dpdk.Settings{
			Queues: e.queues, MTU: p.MTU, MAC: p.MAC, VLANs: vlans(p), Groups: multicastGroups(p, port.MAC()),
			Pool: e.pools[port.Node()], OnePool: len(e.pools) == 1,
			UsesHeadroom: p.IPv4 != nil, UsesSecondLine: p.IPv6 != nil, // for the tunnel header, and for what lies behind one
		}
		if err := port.Start(settings); err != nil {
			return deviceProblem(c, i, err)
		}
		e.warnOfSlowPort(p.Name, port, cpus.forwarding)
	}
	return nil
}

func vlans(p config.Port) (ids []uint16) {
	for _, side := range []*config.Side{p.IPv4, p.IPv6} {
		if side != nil && side.VLAN != 0 {
			ids = append(ids, side.VLAN)
		}
	}
	return slices.Compact(ids)
}

// multicastGroups returns the MAC addresses that neighbour discovery uses to reach the port's IPv6
// side: those of all nodes, and of the solicited nodes for its address and its link-local address.
func multicastGroups(p config.Port, mac [6]byte) [][6]byte {
	if p.IPv6 == nil || !p.IPv6.Address.IsValid() {
		return nil
	}
	copy(mac[:], p.MAC)
	address := p.IPv6.Address.Addr().As16()
	return slices.Compact([][6]byte{
		{0x33, 0x33, 0, 0, 0, 1},
		{0x33, 0x33, 0xff, address[13], address[14], address[15]},
		{0x33, 0x33, 0xff, mac[3], mac[4], mac[5]},
	})
}

func deviceProblem(c *config.Config, port int, err error) error {
	return c.Problem(fmt.Sprintf("port[%d].device", port), "%v", err)
}

func (e *Engine) initDPDK(c *config.Config, env dpdk.Environment) error {
	free := dpdk.FreeHugepageBytes()
	env.Hugepages = c.DPDK.Hugepages != config.HugepagesOff && free >= env.Memory
	shortage := fmt.Sprintf("the relay needs %d MiB of hugepages, and %d MiB are free; reserve %d more pages of 2 MiB in /proc/sys/vm/nr_hugepages",
		env.Memory>>20, free>>20, (env.Memory-free)>>21+1)
	switch {
	case env.Hugepages:
	case c.DPDK.Hugepages == config.HugepagesOn:
		return c.Problem("dpdk.hugepages", `%s, or set "auto"`, shortage)
	case c.DPDK.Hugepages == config.HugepagesAuto && len(env.PCI) > 0:
		e.log.Warn().Msg("running without hugepages, which is slower and needs an IOMMU: " + shortage)
	}
	if err := dpdk.Init(env); err != nil {
		return c.Problem("dpdk.eal_args", "%v; check eal_args, and run 'mapbr doctor'", err)
	}
	return nil
}

func (e *Engine) warnOfSlowPort(name string, port *dpdk.Port, cpus []int) {
	if spreading, queues := port.Spreading(); spreading == dpdk.SpreadSoftware {
		e.log.Info().Str("port", name).Int("queues", queues).Msg("the device has too few queues or no RSS, so the workers spread its frames in software")
	}
	remote := slices.DeleteFunc(slices.Clone(cpus), func(cpu int) bool { return port.Node() < 0 || onNode(cpu, port.Node()) })
	if len(remote) > 0 {
		e.log.Warn().Str("port", name).Int("node", port.Node()).Ints("cpus", remote).
			Msg("these workers are on another NUMA node than the port, which slows them; choose [dpdk] cpus on its node")
	}
}

// closePorts returns how many mbufs did not come back.
func (e *Engine) closePorts() (lost int) {
	for _, port := range e.ports {
		port.Close()
	}
	for _, pool := range e.pools {
		lost += pool.Lost()
		pool.Free()
	}
	return lost
}
