package mgmt

import (
	"mapbr/config"
	"mapbr/internal/control/memory"
	"mapbr/internal/format/textfile"
	"mapbr/rules"
)

// memoryPerRunningBinding is what the report of a reload takes for a binding that has changed or gone.
const memoryPerRunningBinding = 72

// loadOptions are for one load in a running relay, which must neither wait for a
// file for ever nor be killed for want of memory.
func loadOptions(running *rules.Table, progress func(step string)) config.Options {
	var comparison int64
	for domain := range running.Domains() {
		comparison += memoryPerRunningBinding * int64(running.BindingCount(domain))
	}
	fits := memory.Guard()
	return config.Options{
		NeedPorts: true, Progress: progress, ReadTimeout: textfile.ReloadTimeout,
		CheckMemory: func(load int64) error { return fits(load + comparison) },
	}
}
