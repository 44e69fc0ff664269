package brctl

import (
	"net/netip"
	"slices"
)

// A keaClass holds one container. Kea sends it only where a subnet, a shared network or a pool
// requires the class.
type keaClass struct {
	Name         string           `json:"name"`
	Test         string           `json:"test,omitempty"`
	OnlyRequired bool             `json:"only-if-required,omitempty"`
	Options      []keaOption      `json:"option-data,omitempty"`
	Context      *keaClassContext `json:"user-context,omitempty"`
}

// keaClassContext tells the operator which pools a class is for.
type keaClassContext struct {
	Pools []netip.Prefix `json:"pools"`
}

// boundClass has the clients with a reservation. It cannot be the name of a domain's class.
const boundClass = "mapbr_binding"

// classify returns a class for each container of rules.
func (e *dhcpEncoder) classify() (classes []keaClass) {
	test := "member('ALL')"
	if e.bindingCount > 0 { // a client with a binding has its own container, and must get no second one
		classes, test = append(classes, keaClass{Name: boundClass}), "not member('"+boundClass+"')"
	}
	for _, o := range e.forRules {
		name := "mapbr-" + o.domain.Name
		if slices.ContainsFunc(e.forRules, func(other offer) bool { return other.domain == o.domain && other.relay != o.relay }) {
			name += "-" + o.relay.String()
		}
		classes = append(classes, keaClass{name, test, true, []keaOption{o.forKea()}, &keaClassContext{o.pools}})
	}
	return classes
}
