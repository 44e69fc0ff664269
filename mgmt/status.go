package mgmt

import "time"

// Status says whether a relay can forward, and with what configuration.
type Status struct {
	Version       string         `json:"version"`
	UptimeSeconds float64        `json:"uptime_seconds"`
	Config        ConfigStatus   `json:"config"`
	Ports         []PortStatus   `json:"ports"`
	Workers       []WorkerStatus `json:"workers"`
	Routes        RouteStatus    `json:"routes"`
	Warnings      []string       `json:"warnings,omitempty"` // conditions that limit the relay without stopping it

	Repairs map[string]uint64 `json:"repairs,omitempty"` // how often the relay has restored something on its host, by kind
}

// ConfigStatus describes the configuration in force.
type ConfigStatus struct {
	Path           string         `json:"path"`
	LoadedAt       time.Time      `json:"loaded_at"`
	Reloads        uint64         `json:"reloads"`
	RefusedReloads uint64         `json:"refused_reloads"`
	LastError      string         `json:"last_error,omitempty"` // why the latest reload was refused, if it was
	Domains        []DomainStatus `json:"domains"`

	Hash        string `json:"hash"`                  // equal on relays whose domains and bindings are equal
	Revision    uint64 `json:"revision"`              // 0 without a history
	LiveChanges int    `json:"live_changes"`          // how many bindings differ from the files
	FileDiffers bool   `json:"file_differs"`          // after a rollback or a fallback, the file is not what runs
	StoreError  string `json:"store_error,omitempty"` // why changes cannot be recorded
}

// DomainStatus gives the size of a domain.
type DomainStatus struct {
	Name        string `json:"name"`
	Mode        string `json:"mode"`
	Rules       int    `json:"rules"`
	Bindings    int    `json:"bindings"`
	Subscribers uint64 `json:"subscribers"`
}

// PortStatus is the state of one port.
type PortStatus struct {
	Name      string      `json:"name"`
	Device    string      `json:"device"`
	MAC       string      `json:"mac"`
	MTU       int         `json:"mtu"`
	LinkUp    bool        `json:"link_up"`
	SpeedMbps int         `json:"speed_mbps,omitempty"`
	IPv4      *SideStatus `json:"ipv4,omitempty"`
	IPv6      *SideStatus `json:"ipv6,omitempty"`

	Driver    string `json:"driver"`
	Queues    int    `json:"queues"`
	Spreading string `json:"spreading"` // "none", "rss", "device", "rss+software" or "software"
	Resetting bool   `json:"resetting,omitempty"`
}

// SideStatus is the state of a port's IPv4 or IPv6 side.
type SideStatus struct {
	Address    string `json:"address,omitempty"`
	VLAN       int    `json:"vlan,omitempty"`
	Interface  string `json:"interface,omitempty"` // the TAP on the host
	Gateway    string `json:"gateway,omitempty"`
	GatewayMAC string `json:"gateway_mac,omitempty"` // empty until it is resolved

	GatewaySilent bool `json:"gateway_silent,omitempty"` // it has stopped answering probes
}

// WorkerStatus is the state of one worker.
type WorkerStatus struct {
	ID      int    `json:"id"`
	CPU     int    `json:"cpu"`
	Role    string `json:"role"`    // "forwarding" or "reassembly"
	Polling bool   `json:"polling"` // false if it has stopped making progress
}

// RouteStatus says whether the relay's routes are there for BIRD to announce.
type RouteStatus struct {
	Announced bool   `json:"announced"`
	Drained   bool   `json:"drained"`
	Reason    string `json:"reason,omitempty"` // why they are not announced

	DrainKept bool `json:"drain_kept,omitempty"` // the drain outlasts a restart
}
